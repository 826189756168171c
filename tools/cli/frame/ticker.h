#include "tools/cli/frame/stop.h"
