/* The shapes that replies are built of. */
#ifndef BROKER_REPLY_H
#define BROKER_REPLY_H

#include "broker/command.h"
#include "store/model/body.h"
#include "store/model/version.h"

/* An array or a map whose length is not known until its end. */
struct group_reply {
    struct call *call;
    size_t start;
    size_t count; /* elements, or pairs */
    bool is_map;
};

void reply_ok(struct call *call);
void reply_null(struct call *call);
void reply_records(struct call *call, struct records records);

/* Null for an empty one. */
void reply_optional(struct call *call, struct slice text);

struct group_reply reply_begin_array(struct call *call);
struct group_reply reply_begin_map(struct call *call);
void reply_end(const struct group_reply *group);

/* Whether an array can take another block, of the `most` that were asked for. */
bool reply_has_room(const struct group_reply *array, uint64_t most);

/* Writes a key of a map. Its value must follow. */
void reply_key(struct group_reply *map, const char *key);

void reply_number_field(struct group_reply *map, const char *key, uint64_t number);
void reply_text_field(struct group_reply *map, const char *key, struct slice text);

/* Block ids travel as decimal strings. */
void reply_id_field(struct group_reply *map, const char *key, uint64_t id);

/* The blocks in each state, and the unfinished records and bytes. */
void reply_count_fields(struct group_reply *map, const struct counts *counts);

#endif
