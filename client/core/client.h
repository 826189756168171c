/* The old place of this header, for client/calls/. */
#ifndef CLIENT_CORE_CLIENT_H
#define CLIENT_CORE_CLIENT_H

#include "client/dispatch/client.h"

#endif
