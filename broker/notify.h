#include "broker/process.h"
