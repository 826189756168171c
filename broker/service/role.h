#include "broker/service/service.h"
