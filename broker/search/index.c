#include "broker/search/index.h"

#include <errno.h>
#include <inttypes.h>
#include <sqlite3.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "broker/search/extract.h"
#include "broker/search/fts5.h"
#include "broker/service/rights.h"
#include "common/clock.h"
#include "common/text.h"

/* Raise it when the tables or their words change: an index of another format is rebuilt. */
#define FORMAT "2"

#define SEARCH_MS_MAX           5000
#define STEPS_PER_PROGRESS_CALL 100

/* FTS5 lists all the matches in a document in one go, and only a lack of memory stops that. */
#define SEARCH_MIB_MAX 192

/* What SQLite's cache and FTS5's pending words may add to the log at a commit. */
#define UNWRITTEN_BYTES_MAX (4 * MIB)

/* A power cut may cost the last commits, which the sweep at the next start adds again. */
static const char SET_UP[] =
    "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
    "PRAGMA journal_size_limit = 16777216;";

/* FTS5 deletes a text by its words, so the index notes the version of Unicode that made them. */
static const char CREATE[] =
    "BEGIN;"
    "CREATE TABLE documents (id INTEGER PRIMARY KEY, name TEXT UNIQUE, version_id, updated_time);"
    "CREATE VIRTUAL TABLE texts USING fts5 (prose, tokenize = " WORDS_TOKENIZER ");"
    "PRAGMA user_version = " FORMAT "; PRAGMA application_id = %d; COMMIT;";

static const char SEARCH[] =
    "SELECT name, version_id, updated_time, " SNIPPET_FUNCTION "(texts)"
    " FROM texts CROSS JOIN documents ON id = texts.rowid"
    " WHERE texts MATCH ?1 AND is_visible(name) ORDER BY rank LIMIT ?2 OFFSET ?3";

/* Runs statements until one fails. From then on they do nothing, and give no rows. */
struct script {
    struct search_index *index;
    sqlite3_stmt *statement;
    struct error *error;
};

static bool has_failed(const struct script *script)
{
    return script->error->status != STATUS_OK;
}

static enum status status_of(int result)
{
    switch (result) {
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
    case SQLITE_CONSTRAINT:
    case SQLITE_ERROR: /* the statements are fixed, so the tables are not what they should be */
        return STATUS_CORRUPT;
    case SQLITE_FULL:
    case SQLITE_NOMEM:
        return STATUS_FULL;
    default:
        return STATUS_IOERR;
    }
}

static void check(struct script *script, int result)
{
    if (has_failed(script) || result == SQLITE_OK || result == SQLITE_ROW ||
        result == SQLITE_DONE) {
        return;
    }
    int cause = result == SQLITE_IOERR || result == SQLITE_CANTOPEN
                    ? sqlite3_system_errno(script->index->database)
                    : 0;
    if (cause == ENOSPC || cause == EDQUOT) {
        errno = cause;
        error_system(script->error, "the search index failed");
    } else if (script->index->lacks_room) {
        error_set(script->error, STATUS_FULL,
                  "the search index cannot grow: it leaves %" PRIu64 " MiB of the disk free",
                  script->index->spare_bytes / MIB);
    } else if (result == SQLITE_INTERRUPT ||
               (result == SQLITE_NOMEM && script->index->query != NULL)) {
        error_set(script->error, STATUS_TOOBIG,
                  "a search may take %d ms and %d MiB; use rarer words", SEARCH_MS_MAX,
                  SEARCH_MIB_MAX);
    } else {
        error_set(script->error, status_of(result), "the search index failed: %s",
                  sqlite3_errstr(result));
    }
}

static void release(struct script *script)
{
    sqlite3_finalize(script->statement);
    script->statement = NULL;
}

static void execute(struct script *script, const char *sql)
{
    release(script);
    if (!has_failed(script)) {
        check(script, sqlite3_exec(script->index->database, sql, NULL, NULL, NULL));
    }
}

static void prepare(struct script *script, const char *sql)
{
    release(script);
    if (!has_failed(script)) {
        check(script,
              sqlite3_prepare_v2(script->index->database, sql, -1, &script->statement, NULL));
    }
}

static void bind_number(struct script *script, int position, uint64_t number)
{
    if (!has_failed(script)) {
        check(script, sqlite3_bind_int64(script->statement, position, (sqlite3_int64)number));
    }
}

static void bind_text(struct script *script, int position, struct slice text)
{
    if (!has_failed(script)) {
        check(script, sqlite3_bind_text(script->statement, position, text.size > 0 ? text.data : "",
                                        (int)text.size, SQLITE_STATIC));
    }
}

/* Returns whether there is a row. */
static bool step(struct script *script)
{
    int result = has_failed(script) ? SQLITE_DONE : sqlite3_step(script->statement);
    check(script, result);
    return result == SQLITE_ROW;
}

static void prepare_for_name(struct script *script, const char *sql, struct slice name)
{
    prepare(script, sql);
    bind_text(script, 1, name);
}

static struct slice column_text(const struct script *script, int column)
{
    const unsigned char *text = sqlite3_column_text(script->statement, column);
    return text == NULL ? slice_of("")
                        : slice_at(text, (size_t)sqlite3_column_bytes(script->statement, column));
}

static struct stamp column_stamp(const struct script *script, int column)
{
    return (struct stamp){
        .version_id = (uint64_t)sqlite3_column_int64(script->statement, column),
        .updated_time = (uint64_t)sqlite3_column_int64(script->statement, column + 1),
    };
}

/* The write-ahead log is later copied into the database, so its size must be free once more. */
static bool has_room(const struct search_index *index)
{
    struct statvfs disk;
    struct stat log;
    char log_path[sizeof index->path.text + sizeof "-wal"];
    if (statvfs(index->path.text, &disk) != 0 || disk.f_blocks == 0) {
        return true;
    }
    snprintf(log_path, sizeof log_path, "%s-wal", index->path.text);
    uint64_t logged = stat(log_path, &log) == 0 ? (uint64_t)log.st_size : 0;
    uint64_t coming = index->incoming_bytes + UNWRITTEN_BYTES_MAX;
    return (uint64_t)disk.f_bavail * disk.f_frsize >= index->spare_bytes + logged + 2 * coming;
}

/* SQLite calls it in the statements that FTS5 runs itself too, so also during a long merge. */
static int on_progress(void *context)
{
    struct search_index *index = context;
    index->lacks_room = index->lacks_room || (index->is_writing && !has_room(index));
    return index->interrupted || index->lacks_room ||
           (index->query != NULL && clock_uptime_ms() >= index->deadline_ms);
}

/* The script's next statements write this much at once, and more later. */
static void expect_writing(struct script *script, uint64_t bytes)
{
    script->index->is_writing = true;
    script->index->incoming_bytes = bytes;
    check(script, on_progress(script->index) ? SQLITE_INTERRUPT : SQLITE_OK);
}

static void is_visible(sqlite3_context *context, int count, sqlite3_value **arguments)
{
    const struct search_index *index = sqlite3_user_data(context);
    const unsigned char *text = sqlite3_value_text(arguments[0]);
    struct slice name = slice_of(text != NULL ? (const char *)text : "");
    (void)count;
    sqlite3_result_int(context,
                       index->query != NULL &&
                           slice_starts_with(name, name_slice(&index->query->prefix)) &&
                           grants_allow(buffer_slice(&index->query->grants), name, RIGHT_READ));
}

static void extend_fts(struct script *script)
{
    fts5_api *fts = NULL;
    prepare(script, "SELECT fts5(?1)");
    if (!has_failed(script)) {
        check(script,
              sqlite3_bind_pointer(script->statement, 1, (void *)&fts, "fts5_api_ptr", NULL));
    }
    step(script);
    if (fts != NULL) {
        check(script, fts5_extend(fts));
    }
}

static void check_format(struct script *script)
{
    prepare(script, "SELECT * FROM pragma_user_version, pragma_application_id");
    if (!step(script)) {
        return;
    }
    struct slice format = column_text(script, 0);
    if (slice_is_word(format, "0")) {
        char create[sizeof CREATE + NUMBER_DIGITS_MAX];
        snprintf(create, sizeof create, CREATE, words_unicode_version());
        execute(script, create);
    } else if (!slice_is_word(format, FORMAT) ||
               sqlite3_column_int(script->statement, 1) != words_unicode_version()) {
        error_set(script->error, STATUS_CORRUPT, "the search index is of another format");
    }
}

static void open_database(struct script *script)
{
    struct search_index *index = script->index;
    check(script, sqlite3_open(index->path.text, &index->database));
    if (!has_failed(script)) {
        sqlite3_progress_handler(index->database, STEPS_PER_PROGRESS_CALL, on_progress, index);
        check(script, sqlite3_create_function(index->database, "is_visible", 1, SQLITE_UTF8, index,
                                              is_visible, NULL, NULL));
    }
    execute(script, SET_UP);
    extend_fts(script);
    check_format(script);
}

static struct script begin(struct search_index *index, struct error *error)
{
    struct script script = {.index = index, .error = error};
    error->status = STATUS_OK;
    if (index->database == NULL) {
        open_database(&script);
    }
    execute(&script, "BEGIN");
    return script;
}

/* Closing undoes what a failure left half done. */
static enum status end(struct script *script)
{
    execute(script, "COMMIT");
    script->index->is_writing = false;
    script->index->lacks_room = false;
    if (has_failed(script)) {
        search_index_close(script->index);
    }
    return script->error->status;
}

enum status search_index_list(struct search_index *index, struct slice after, struct batch *batch,
                              struct error *error)
{
    struct script script = begin(index, error);
    prepare_for_name(&script, "SELECT name FROM documents WHERE name > ?1 ORDER BY name", after);
    for (batch->count = 0; batch->count < BATCH_DOCUMENTS_MAX && step(&script); batch->count++) {
        name_set(&batch->documents[batch->count].name, column_text(&script, 0));
    }
    return end(&script);
}

static void compare(struct script *script, struct document *document)
{
    struct slice name = name_slice(&document->name);
    prepare_for_name(script, "SELECT version_id, updated_time FROM documents WHERE name = ?1",
                     name);
    bool is_there = step(script);
    bool is_same = is_there && stamp_equal(column_stamp(script, 0), document->stamp);
    document->is_missing = stamp_is_set(document->stamp) && !is_same;

    if (is_there && !is_same) {
        expect_writing(script, 0);
        prepare_for_name(
            script, "DELETE FROM texts WHERE rowid = (SELECT id FROM documents WHERE name = ?1)",
            name);
        step(script);
        prepare_for_name(script, "DELETE FROM documents WHERE name = ?1", name);
        step(script);
    }
}

enum status search_index_compare(struct search_index *index, struct batch *batch,
                                 struct error *error)
{
    struct script script = begin(index, error);
    for (size_t i = 0; i < batch->count; i++) {
        compare(&script, &batch->documents[i]);
    }
    return end(&script);
}

/* One that cannot be read as text gets its row too, so that it is not tried again and again. */
static void add(struct script *script, const struct document *document, struct error *warning)
{
    struct buffer plain = {0};
    struct error cause;
    enum status status = extract_plain_text(document, &plain, &cause);
    if (status == STATUS_INVALID) {
        error_set(warning, status, "'%.*s' is not indexed in full: %s", NAME_ARGS(document->name),
                  cause.message);
    } else if (status != STATUS_OK) {
        *script->error = cause;
    }

    expect_writing(script, plain.size);
    prepare_for_name(script, "INSERT INTO documents VALUES (NULL, ?1, ?2, ?3)",
                     name_slice(&document->name));
    bind_number(script, 2, document->stamp.version_id);
    bind_number(script, 3, document->stamp.updated_time);
    step(script);

    prepare(script, "INSERT INTO texts (rowid, prose) VALUES (last_insert_rowid(), ?1)");
    bind_text(script, 1, buffer_slice(&plain));
    step(script);
    release(script);
    buffer_free(&plain);
}

enum status search_index_add(struct search_index *index, struct batch *batch, size_t count,
                             struct error *error)
{
    struct script script = begin(index, error);
    for (size_t i = 0; i < count && !has_failed(&script); i++) {
        struct document *document = &batch->documents[i];
        if (index->interrupted) {
            check(&script, SQLITE_INTERRUPT);
        } else if (document->is_missing && stamp_is_set(document->stamp)) {
            add(&script, document, &batch->warning);
        }
        document->is_missing = false;
    }
    return end(&script);
}

static void add_hit(const struct script *script, struct query *query)
{
    struct hit hit = {.stamp = column_stamp(script, 1)};
    struct slice snippet = text_clip(column_text(script, 3), sizeof hit.snippet - 1);
    name_set(&hit.name, column_text(script, 0));
    memcpy(hit.snippet, snippet.data, snippet.size);
    buffer_append(&query->hits, &hit, sizeof hit);
}

enum status search_index_search(struct search_index *index, struct query *query,
                                struct error *error)
{
    struct script script = begin(index, error);
    index->query = query;
    index->deadline_ms = clock_uptime_ms() + SEARCH_MS_MAX;
    sqlite3_hard_heap_limit64((sqlite3_int64)(SEARCH_MIB_MAX * MIB));

    prepare(&script, SEARCH);
    bind_text(&script, 1, buffer_slice(&query->expression));
    bind_number(&script, 2, query->count + 1);
    bind_number(&script, 3, query->first_rank);
    buffer_truncate(&query->hits, 0);
    for (size_t count = 0; count < query->count && step(&script); count++) {
        add_hit(&script, query);
        check(&script, on_progress(index) ? SQLITE_INTERRUPT : SQLITE_OK);
    }
    query->has_more = query->hits.size == query->count * sizeof(struct hit) && step(&script);
    check(&script, query->hits.failed ? SQLITE_NOMEM : SQLITE_OK);

    sqlite3_hard_heap_limit64(0);
    index->query = NULL;
    return end(&script);
}

void search_index_close(struct search_index *index)
{
    sqlite3_close(index->database);
    index->database = NULL;
}
