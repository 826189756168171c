/* Goes through a backup or a check that was begun on the connection, with requests kept in flight.
 */
#ifndef TOOLS_CLI_ADMIN_TOUR_H
#define TOOLS_CLI_ADMIN_TOUR_H

#include "client/blockq.h"
#include "tools/cli/frame/exit_code.h"

/* Gets each answer to ADMIN.NEXT: its items, and the map after them. It reports its own failure. */
typedef enum exit_code (*tour_visitor)(void *context, const blockq_reply *items,
                                       const blockq_reply *state);

/* Stops at the first failure, or at a signal. */
enum exit_code tour_walk(blockq_client *client, tour_visitor visit, void *context);

#endif
