/* The Arduino IDE finds headers only here. */
#include "../include/cellgauge.h"
