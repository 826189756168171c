#include "tools/cli/admin/tour.h"

#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/stop.h"

/* Enough for the broker to read on while this side writes. */
#define IN_FLIGHT 3

static enum exit_code receive(blockq_client *client, blockq_reply **reply)
{
    blockq_status status = BLOCKQ_OK;
    while (status == BLOCKQ_OK && blockq_client_pending(client) < IN_FLIGHT) {
        status = blockq_client_send(client, blockq_request_new("ADMIN.NEXT"));
    }
    for (status = status == BLOCKQ_OK ? BLOCKQ_AGAIN : status; status == BLOCKQ_AGAIN;) {
        if (stop_requested()) {
            return report_failure(stop_exit_code(), "stopped by a signal");
        }
        status = blockq_client_receive(client, STOP_CHECK_MS, reply);
    }

    /* A new connection knows nothing of the snapshot. */
    if (status == BLOCKQ_INVALID) {
        return report_failure(EXIT_UNREACHABLE,
                              "the connection to the broker was lost; start again");
    }
    return broker_check(client, status);
}

enum exit_code tour_walk(blockq_client *client, tour_visitor visit, void *context)
{
    enum exit_code code = EXIT_OK;
    stop_catch_signals();

    for (bool finished = false; code == EXIT_OK && !finished;) {
        blockq_reply *reply = NULL;
        code = receive(client, &reply);
        if (code == EXIT_OK) {
            const blockq_reply *state = blockq_reply_element(reply, 1);
            finished = reply_number(state, "finished") != 0;
            code = visit(context, blockq_reply_element(reply, 0), state);
        }
        blockq_reply_free(reply);
    }
    blockq_client_reset(client);
    return code;
}
