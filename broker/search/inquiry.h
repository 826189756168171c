#include "broker/search/query.h"
