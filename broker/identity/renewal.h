#include "broker/identity/identity.h"
