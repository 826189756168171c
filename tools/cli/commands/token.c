/* `blockq token`, which manages logins and their rights. */

#include "common/text.h"
#include "common/units.h"
#include "tools/cli/arguments/option.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/io/confirm.h"
#include "tools/cli/io/draft.h"
#include "tools/cli/terminal/report.h"

static const struct option_spec CREATE_OPTIONS[] = {
    {.name = "out",
     .letter = 'o',
     .kind = OPTION_PATH,
     .help = "save the secret in this file, for its owner alone"},
    {SPEC_TTL, .help = "how long it works (default: until it is revoked)"},
    {.name = "replace",
     .help = "revoke a token of this name, and overwrite the file",
     .forward = BLOCKQ_OPTION_REPLACE},
};

static const struct option_spec REVOKE_OPTIONS[] = {{SPEC_YES}};

static const char HEADING[] = "NAME                 EXPIRES     RIGHTS                    PREFIX";

static enum exit_code add_grants(const struct invocation *call)
{
    for (char *const *grants = call->operands + 1; *grants != NULL; grants++) {
        if (strchr(*grants, '=') == NULL) {
            return report_failure(
                EXIT_USAGE, "'%s' is not a grant; write RIGHTS=PREFIX, as in read,write=logs/",
                *grants);
        }
    }
    return pairs_add(call->forwarded, BLOCKQ_OPTION_GRANT, call->operands + 1);
}

static enum exit_code print_secret(const struct invocation *call, const blockq_reply *secret)
{
    enum exit_code code = result_print(call, result_named(call, "secret", json_reply(secret)), "%s",
                                       reply_bytes(secret).data);
    if (!call->json) {
        report_note("created the token '%s'; its secret is shown only this once",
                    call->operands[0]);
    }
    return code;
}

static enum exit_code write_line(struct draft *file, struct slice line)
{
    enum exit_code code = draft_write(file, line);
    if (code == EXIT_OK) {
        code = draft_write(file, slice_of("\n"));
    }
    return code == EXIT_OK ? draft_commit(file) : code;
}

static enum exit_code save_secret(const struct invocation *call, struct draft *file)
{
    const char *name = call->operands[0];
    blockq_reply *secret = NULL;
    enum exit_code code = broker_check(
        call->client, blockq_token_create(call->client, name, call->forwarded, &secret));
    if (code != EXIT_OK) {
        return code;
    }

    code = write_line(file, reply_bytes(secret));
    blockq_reply_free(secret);
    if (code != EXIT_OK) {
        return report_failure(code, "the token '%s' exists; --replace gives it a new secret", name);
    }
    return result_print(call, result_named(call, "file", json_text(file->name)),
                        "created the token '%s', with its secret in %s", name, file->name);
}

static enum exit_code run_create(const struct invocation *call)
{
    enum exit_code code = add_grants(call);
    if (code != EXIT_OK) {
        return code;
    }
    const char *path = option_text(call, "out");
    if (path == NULL || strcmp(path, "-") == 0) {
        return broker_show_named(call, blockq_token_create, print_secret);
    }

    /* The file is opened first, so that a bad path creates no token. */
    struct draft file;
    code = draft_open(&file, path, DRAFT_SECRET, option_given(call, "replace"));
    if (code == EXIT_OK) {
        code = save_secret(call, &file);
    }
    draft_close(&file);
    return code;
}

static enum exit_code run_revoke(const struct invocation *call)
{
    const char *name = call->operands[0];
    enum exit_code code = confirm(call, "revoke the token '%s', and close its connections", name);
    uint64_t revoked = 0;
    if (code == EXIT_OK) {
        code = broker_check(call->client, blockq_token_revoke(call->client, name, NULL, &revoked));
    }
    if (code != EXIT_OK) {
        return code;
    }
    if (revoked == 0) {
        return report_failure(EXIT_NOT_FOUND, "there is no token '%s'; see 'blockq token list'",
                              name);
    }
    return result_print(call, json_pack("{s:s}", "name", name), "revoked the token '%s'", name);
}

static struct quantity show_expiry(const blockq_reply *token)
{
    if (!has_field(token, "ttl")) {
        return (struct quantity){"never"};
    }
    uint64_t ttl_ms = field_number(token, "ttl");
    return ttl_ms == 0 ? (struct quantity){"expired"} : units_rough_duration(ttl_ms);
}

/* A row for each grant. */
static enum exit_code print_token(const blockq_reply *token)
{
    const blockq_reply *grants = blockq_reply_find(token, "grants");
    for (size_t i = 0; i < blockq_reply_count(grants); i++) {
        const blockq_reply *grant = blockq_reply_element(grants, i);
        const char *prefix = field_text(grant, "prefix");
        report_line("%-20s %-11s %-25s '%s'%s", field_text(token, "name"), show_expiry(token).text,
                    field_text(grant, "rights"), prefix, *prefix == '\0' ? " (every name)" : "");
    }
    return EXIT_OK;
}

static enum exit_code run_list(const struct invocation *call)
{
    static const struct listing LISTING = {
        .items = "tokens",
        .list = blockq_token_list,
        .heading = HEADING,
        .if_empty = "there are no named tokens; 'blockq token create' makes one",
        .print_row = print_token,
    };
    return listing_print(call, &LISTING);
}

static enum exit_code print_self(const struct invocation *call, const blockq_reply *token)
{
    if (call->json) {
        return json_print(json_reply(token));
    }
    report_line("%s", HEADING);
    return print_token(token);
}

static enum exit_code run_self(const struct invocation *call)
{
    return broker_show(call, blockq_token_self, print_self);
}

static enum exit_code print_variables(const struct invocation *call, const blockq_reply *variables)
{
    if (call->json) {
        return json_print(json_reply(variables));
    }

    struct buffer value = {0};
    for (size_t i = 0; !value.failed && i < blockq_reply_count(variables); i++) {
        value.size = 0;
        text_quote_for_shell(&value, reply_bytes(blockq_reply_element(variables, i)).data);
        if (!value.failed) {
            report_line("export %s=%s", blockq_reply_key(variables, i), value.data);
        }
    }
    enum exit_code code = value.failed ? report_no_memory() : EXIT_OK;
    buffer_free(&value);
    return code;
}

static enum exit_code run_aws(const struct invocation *call)
{
    return broker_show(call, blockq_token_aws, print_variables);
}

static const struct command CREATE = {
    .name = "token create",
    .summary = "make a token with limited rights",
    .usage = "NAME RIGHTS=PREFIX...",
    .description =
        "Makes a token, and prints or saves its secret, which cannot be seen again. Each grant "
        "gives a list of rights on the names that start with PREFIX. A prefix has no wildcards, "
        "and an empty one matches every name.\n\n"
        "push      push to a queue, and nothing that changes or deletes\n"
        "consume   work, lease and ack\n"
        "read      get, peek, properties and history\n"
        "write     push, put, change and delete\n"
        "monitor   stats, top, ls, leases and the metrics, but no records\n"
        "operate   pause, resume, peek, drain, move, redrive, cancel and leases\n"
        "admin     all that, and set, zone and collect; on every name, token too",
    WITH_OPTIONS(CREATE_OPTIONS),
    .examples = {{"For a worker that hands results on",
                  "blockq token create crawler consume=urls push=pages/ --out crawler.token"},
                 {"Use it", "blockq work urls --token-file crawler.token -- ./fetch"},
                 {"Let a guest read everything for a day",
                  "blockq token create guest read= --ttl 1d"}},
    .run = run_create,
};

static const struct command REVOKE = {
    .name = "token revoke",
    .summary = "end a token and its connections",
    .usage = "NAME",
    .description = "Deletes a token, and closes the connections that logged in with its secret or "
                   "a certificate of its name. It asks first, and needs --yes where there is no "
                   "terminal.",
    WITH_OPTIONS(REVOKE_OPTIONS),
    .examples = {{"Lock a worker out", "blockq token revoke crawler"}},
    .run = run_revoke,
};

static const struct command LIST = {
    .name = "token list",
    .summary = "show the tokens and their rights",
    .description = "Shows each named token's grants, and how long it has left.",
    .examples = {{"See who may do what", "blockq token list"}},
    .takes_stale = true,
    .run = run_list,
};

static const struct command SELF = {
    .name = "token self",
    .summary = "show who you are logged in as",
    .description = "Shows the name and the rights of the token or certificate in use.",
    .examples = {{"Find out why a command is refused",
                  "blockq token self --token-file crawler.token"}},
    .run = run_self,
};

static const struct command AWS = {
    .name = "token aws",
    .summary = "print the settings for SQS clients",
    .description = "Prints the shell commands that point AWS's tools and SDKs at the broker's SQS "
                   "API: its URL, its CA, a region, and an access key that has the rights of the "
                   "token in use. The key works until that token is revoked, and only for "
                   "SQS.\n\nAn aws command before version 2.13 ignores that URL, and calls Amazon. "
                   "Give it --endpoint-url \"$AWS_ENDPOINT_URL_SQS\".",
    .examples = {{"Set up this shell for the aws command", "eval \"$(blockq token aws)\""},
                 {"Get the key of a worker's token",
                  "blockq token aws --token-file crawler.token --json"}},
    .run = run_aws,
};

const struct command TOKEN_COMMAND = {
    .name = "token",
    .summary = "manage logins and their rights",
    .description = "A named token has rights on name prefixes. The one in the data folder's "
                   "admin.token may do everything.",
    .subcommands = (const struct command *const[]){&CREATE, &REVOKE, &LIST, &SELF, &AWS, NULL},
};
