"""What a gauge can work out beside the SOC. Each costs nothing when it is left out."""
