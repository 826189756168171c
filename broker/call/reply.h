/* The shapes that replies are built of. */
#ifndef BROKER_CALL_REPLY_H
#define BROKER_CALL_REPLY_H

#include "broker/call/command.h"
#include "store/model/views/meta.h"

/* An array or a map whose length is not known until its end. */
struct group_reply {
    struct call *call;
    size_t start;
    size_t count; /* elements, or pairs */
    bool is_map;
};

/* One page of a listing: a map of its items and of `next`. */
struct page_reply {
    struct group_reply map;
    struct group_reply items;
    size_t looked_at;
};

/*
 * For a command that found nothing. If it has a WAIT and may use it, takes its reply back to
 * `start` and has it wait on its name.
 */
bool call_wait(struct call *call, size_t start, struct interest interest);

/* How many more bytes the reply may take without being put off. */
size_t reply_room(const struct call *call);

/* The same for items that it can leave out, which get none of the budget's reserve. */
size_t reply_optional_room(const struct call *call);

/* Fails the change, so that the request runs again once there is memory for a large reply. */
void reply_put_off(struct call *call);

void reply_ok(struct call *call);
void reply_null(struct call *call);
void reply_records(struct call *call, struct records records);

/* The number if it is known, or else null. */
void reply_maybe(struct call *call, bool known, uint64_t number);

void reply_meta(struct call *call, const struct meta *meta);
void reply_meta_of(struct call *call, const struct view *view);

/* Null for an empty one. */
void reply_optional(struct call *call, struct slice text);

struct group_reply reply_begin_array(struct call *call);
struct group_reply reply_begin_map(struct call *call);
void reply_end(const struct group_reply *group);

/* Whether an array can take another block, of the `most` that were asked for. */
bool reply_has_room(const struct group_reply *array, uint64_t most);

struct page_reply reply_begin_page(struct call *call, const char *items_key);

/* Whether the page can look at one more candidate. Count each item that is written. */
bool reply_page_goes_on(struct page_reply *page);

/* The value of `next` must follow. */
void reply_end_page(struct page_reply *page);

/* Writes a key of a map. Its value must follow. */
void reply_key(struct group_reply *map, const char *key);

void reply_number_field(struct group_reply *map, const char *key, uint64_t number);
void reply_maybe_field(struct group_reply *map, const char *key, bool known, uint64_t number);
void reply_null_field(struct group_reply *map, const char *key);
void reply_setting_field(struct group_reply *map, const char *key, const struct settings *settings,
                         enum setting setting);
void reply_text_field(struct group_reply *map, const char *key, struct slice text);

/* Block ids travel as decimal strings. */
void reply_id_field(struct group_reply *map, const char *key, uint64_t id);

/* The blocks in each state, and the unfinished records and bytes. */
void reply_count_fields(struct group_reply *map, const struct counts *counts);

#endif
