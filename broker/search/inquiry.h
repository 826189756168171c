/* One search: what is asked, and what the index found. */
#ifndef BROKER_SEARCH_INQUIRY_H
#define BROKER_SEARCH_INQUIRY_H

#include <sys/queue.h>

#include "broker/search/document.h"

#define QUERY_BYTES_MAX    1024
#define HIT_COUNT_MAX      100
#define HIT_RANK_MAX       10000
#define SEARCH_WAIT_MS_MAX 600000

/* They enclose the words of a snippet that matched. Prose has no control characters. */
#define MATCH_START "\x01"
#define MATCH_END   "\x02"

#define SNIPPET_SIZE 256

struct hit {
    struct name name;
    struct stamp stamp;
    char snippet[SNIPPET_SIZE];
};

struct inquiry {
    struct buffer expression; /* for FTS5 */
    struct name prefix;
    struct buffer grants;
    uint64_t first_rank;
    uint64_t count;
    uint64_t patient_until_ms; /* on the uptime clock; until then it lets the index catch up */

    bool is_answered;
    struct error failure; /* its status is STATUS_OK after a success */
    struct buffer hits;   /* of struct hit */
    bool has_more;
    bool is_complete; /* the index lacked nothing */

    bool is_abandoned;
    TAILQ_ENTRY(inquiry) link;
};

/*
 * A new inquiry for a user's query: words and "quoted phrases", all of which must be there. Nothing
 * else in it has a meaning.
 */
enum status inquiry_open(struct slice query, struct inquiry **opened, struct error *error);
void inquiry_free(struct inquiry *inquiry);

#endif
