/* One search: what is asked, and what the index found. */
#ifndef BROKER_SEARCH_QUERY_H
#define BROKER_SEARCH_QUERY_H

#include <sys/queue.h>

#include "broker/search/document.h"

#define QUERY_BYTES_MAX    1024
#define HIT_COUNT_MAX      100
#define HIT_RANK_MAX       10000
#define SEARCH_WAIT_MS_MAX 600000

/* They enclose the words of a snippet that matched. Indexed text has no control characters. */
#define MATCH_START "\x01"
#define MATCH_END   "\x02"

#define SNIPPET_SIZE 256

struct query_spec {
    struct slice text; /* words and "quoted phrases", all of which must be there; no operators */
    struct slice prefix;
    struct slice grants; /* only names that these may read are found */
    uint64_t first_rank;
    uint64_t count;
    uint64_t wait_ms; /* for the index to catch up */
};

struct hit {
    struct name name;
    struct stamp stamp;
    char snippet[SNIPPET_SIZE];
};

struct query {
    struct buffer expression; /* for FTS5 */
    struct name prefix;
    struct buffer grants;
    uint64_t first_rank;
    uint64_t count;
    uint64_t wait_until_ms; /* on the uptime clock */

    bool is_answered;
    struct error failure; /* its status is STATUS_OK after a success */
    struct buffer hits;   /* of struct hit */
    bool has_more;
    bool is_complete; /* the index lacked nothing */

    bool is_abandoned; /* its client left while the thread was answering it */
    TAILQ_ENTRY(query) link;
};

enum status query_open(const struct query_spec *spec, struct query **opened, struct error *error);
void query_free(struct query *query);

#endif
