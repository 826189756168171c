/* Turns a request's words into the checked arguments that its command declares. */
#ifndef BROKER_CALL_ARGUMENTS_H
#define BROKER_CALL_ARGUMENTS_H

#include "broker/call/command.h"
#include "store/model/queues/push.h"
#include "store/model/queues/scan.h"
#include "store/model/views/view.h"

#define PARAMETERS_MAX (REQUIRED_MAX + OPTIONAL_MAX)

#define WHOLE_RANGE ((struct byte_range){.length = UINT64_MAX})

struct byte_range {
    uint64_t offset;
    uint64_t length;
};

struct usage_item {
    const struct parameter *parameter;
    bool optional;
};

/* `words` follow the command's name. Bad ones fail the change. */
bool arguments_parse(struct call *call, struct slice *words, size_t count);

/* Fails the change with this complaint about a word, and shows the command's form. */
bool call_fail_usage(struct call *call, const char *subject, const char *complaint);

bool call_has(const struct call *call, enum parameter_id id);

/* Empty if it was not given. */
struct slice call_text(const struct call *call, enum parameter_id id);

uint64_t call_number(const struct call *call, enum parameter_id id, uint64_t fallback);

/* The VERSION, or ANY_VERSION. */
uint64_t call_version(const struct call *call);

/* The name in this parameter, with the VERSION and the AT. */
struct view_spec call_view_spec(const struct call *call, enum parameter_id name);

/* The RANGE, or WHOLE_RANGE. */
struct byte_range call_range(const struct call *call);

/* A bad COMPRESS fails the change. */
enum compression call_compression(const struct call *call);

/* A push of these records, with all of the options that the call has. */
struct push call_push(const struct call *call, struct records records);

/* A malformed one fails the change. */
bool call_read_id(const struct call *call, struct slice text, struct record_id *id);

/* Reads the list of ids into `space`, and sorts them. Too many fail the change. */
bool call_read_ids(const struct call *call, struct record_id space[RECORD_IDS_MAX]);

/* MATCH, REASON, GROUP and IDS, the last of which it reads into `space`. */
struct record_filter call_filter(const struct call *call, struct record_id space[RECORD_IDS_MAX]);

/* Whether PREFIX, FROM and TO select the name. The context is the call. */
bool call_selects_name(const void *context, struct slice name);

/* Lists a command's parameters in the order in which they are written, and returns their count. */
size_t command_usage(const struct command *command, struct usage_item items[PARAMETERS_MAX]);

#endif
