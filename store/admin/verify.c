#include "store/admin/verify.h"

#include <inttypes.h>
#include <xxhash.h>

#include "store/admin/scan.h"
#include "store/engine/pages.h"
#include "store/model/blocks/acks.h"
#include "store/model/files/span.h"
#include "store/model/files/zoning.h"
#include "store/model/rows/codec.h"
#include "store/model/zones/zone.h"
#include "store/state.h"

static uint64_t mix(uint64_t id)
{
    return XXH3_64bits(&id, sizeof id);
}

static bool has_row(struct store *store, struct key key)
{
    struct row row;
    return engine_get(&store->engine, key, &row);
}

static void find_in(struct verification *check, const struct version *version, const char *what)
{
    findings_add(&check->findings, "'%.*s' version %" PRIu64 ": %s", NAME_ARGS(version->name),
                 version->number, what);
}

static void find_in_block(struct verification *check, const struct version *version, uint64_t id,
                          const char *what)
{
    findings_add(&check->findings, "block %" PRIu64 " of '%.*s' version %" PRIu64 ": %s", id,
                 NAME_ARGS(version->name), version->number, what);
}

static void count_body(struct verification *check, const struct block *block)
{
    check->blocks++;
    check->bytes += block->body.bytes;
    check->held_sum += mix(block->body.id);
}

static bool is_indexed(struct store *store, const struct version *version,
                       const struct block *block)
{
    if (block->state == BLOCK_READY) {
        return has_row(store, key_ready(version->id, block->id));
    }
    return block->state == BLOCK_PARKED || has_row(store, block_due_key(store, version, block));
}

static void check_block(struct store *store, struct verification *check,
                        const struct version *version, const struct block *block)
{
    struct records records;
    if (block->lost) {
        find_in_block(check, version, block->id, "its row is damaged");
        return;
    }

    count_body(check, block);
    counts_add_block(&check->counts, block);
    if (!body_read(store, &block->body, &records) ||
        (block->records_left != block->body.records &&
         !acks_read_unfinished(store, version, block, &records))) {
        find_in_block(check, version, block->id, "its stored bytes are damaged");
    } else if (records_bytes(records) != block->bytes_left) {
        find_in_block(check, version, block->id, "its count of unfinished bytes is wrong");
    }
    if (!is_indexed(store, version, block)) {
        find_in_block(check, version, block->id, "no index leads to it");
    }
    if (block->id >= version->next_block) {
        find_in_block(check, version, block->id, "its id was never issued");
    }
}

static void check_links(struct store *store, struct verification *check,
                        const struct version *version)
{
    struct slice name = name_slice(&version->name);
    struct span span;
    if (version->deleted_time != 0) {
        return;
    }
    if (!span_find(store, name, version->number, NEVER, &span) || span.version_id != version->id ||
        !has_row(store, key_file(name)) ||
        (!version_is_staged(version) && !has_row(store, key_live(name, version->number)))) {
        find_in(check, version, "its name does not lead to it");
    }
}

/* One block of the version that is being counted, or else the comparison at its end. */
static void step_in_version(struct store *store, struct verification *check)
{
    struct version version;
    struct block block;
    check->in_version = false;
    if (!version_load(store, check->version_id, &version)) {
        return;
    }

    if (block_seek(store, &version, check->next_block, &block)) {
        check->in_version = true;
        check->next_block = larger(check->next_block, block.id) + 1;
        check_block(store, check, &version, &block);
        return;
    }

    memcpy(check->counts.totals, version.counts.totals, sizeof check->counts.totals);
    if (memcmp(&check->counts, &version.counts, sizeof check->counts) != 0) {
        find_in(check, &version, "its counts do not agree with its blocks");
    }
    check_links(store, check, &version);
}

/* One version of the name that is being counted, or else the comparison at its end. */
static void step_in_file(struct store *store, struct verification *check)
{
    struct file_check *found = &check->file;
    struct slice name = name_slice(&found->name);
    struct file file;
    struct version version;
    struct span span;
    check->in_file = span_find_next(store, name, found->next_number, &span);
    if (!check->in_file) {
        if (file_load(store, name, &file) &&
            (found->live_count != file.live_count || found->current_id != file.current_id)) {
            findings_add(&check->findings, "'%.*s': its row does not agree with its versions",
                         SLICE_ARGS(name));
        }
        return;
    }

    found->next_number = larger(found->next_number, span.number) + 1;
    if (span.live.until == NEVER && span.live.from != STAGED_SINCE &&
        version_load(store, span.version_id, &version)) {
        found->live_count++;
        found->current_id = span.rank > found->rank ? span.version_id : found->current_id;
        found->rank = larger(found->rank, span.rank);
    }
}

static void check_index(struct store *store, struct verification *check, struct slice key)
{
    uint64_t due_us = check->table == TABLE_DUE ? key_take_u64(&key) & ~DELAY_MARK : 0;
    struct version version = {.id = key_take_u64(&key)};
    uint64_t id = key_take_u64(&key);
    struct block block;

    if (!block_load(store, &version, id, &block) ||
        (!block.lost && (block.due_us != due_us || block.state == BLOCK_PARKED))) {
        findings_add(&check->findings, "the %s index has a block %" PRIu64 " that is not there",
                     table_name(check->table), id);
    }
}

/* The blocks have read the chunks. Here each body is only counted. */
static void check_body(struct store *store, struct verification *check, uint64_t id)
{
    uint64_t holders = 1;
    row_load(store, key_shares(id), code_number, &holders);
    check->holders_sum += large_write_is_unfinished(store, id) ? 0 : holders * mix(id);
    scan_skip_id(&check->position, id);
}

static void check_past(struct store *store, struct verification *check, struct row *row)
{
    struct block block = {0};
    struct records records;
    struct version version = {.id = key_take_u64(&row->key)};
    uint64_t id = key_take_u64(&row->key);

    row_decode(store, TABLE_PAST, row, block_code, &block);
    count_body(check, &block);
    if (!body_read(store, &block.body, &records)) {
        version_load(store, version.id, &version);
        find_in_block(check, &version, id, "the stored bytes of its past are damaged");
    }
}

static void begin_zone(struct store *store, struct verification *check, struct slice prefix)
{
    struct zone zone;
    if (zone_load(store, prefix, &zone)) {
        check->in_zone = zone_has_quota(&zone, QUOTA_RECORDS) || zone_has_quota(&zone, QUOTA_DISK);
        check->tally = (struct tally){.prefix = zone.prefix};
    }
}

/* One row of the zone that is being counted, and the comparison after the last. */
static void step_in_zone(struct store *store, struct verification *check)
{
    struct tally *tally = &check->tally;
    struct zone zone;
    tally_step(store, tally);
    check->in_zone = !tally->finished && !store_failed(store);
    if (check->in_zone || !zone_load(store, name_slice(&tally->prefix), &zone)) {
        return;
    }

    for (enum quota quota = 0; quota < QUOTA_COUNT; quota++) {
        if (zone_has_quota(&zone, quota) && zone.used[quota] != tally->usage.bytes[quota]) {
            findings_add(&check->findings, "the zone '%.*s' has a wrong count of its bytes",
                         NAME_ARGS(zone.prefix));
            return;
        }
    }
}

static void check_row(struct store *store, struct verification *check, struct row *row)
{
    switch (check->table) {
    case TABLE_VERSIONS:
        check->in_version = true;
        check->version_id = key_take_u64(&row->key);
        check->next_block = 0;
        check->counts = (struct counts){0};
        break;
    case TABLE_FILES:
        check->in_file = true;
        check->file = (struct file_check){0};
        name_set(&check->file.name, slice_after(row->key, 1));
        break;
    case TABLE_READY:
    case TABLE_DUE:
        check_index(store, check, row->key);
        break;
    case TABLE_PAST:
        check_past(store, check, row);
        break;
    case TABLE_ZONES:
        begin_zone(store, check, slice_after(row->key, 1));
        break;
    default:
        break;
    }
}

static void end_table(struct verification *check)
{
    buffer_truncate(&check->position, 0);
    check->table++;
    check->finished = check->table == TABLE_COUNT;

    /* Damage that was reported already would show here once more. */
    if (check->finished && check->findings.count == 0 && check->held_sum != check->holders_sum) {
        findings_add(&check->findings, "some stored bytes belong to no block, or are counted as "
                                       "belonging to too many or too few");
    }
}

static void check_next(struct store *store, struct verification *check)
{
    struct row row;
    check->rows++;
    if (check->in_version) {
        step_in_version(store, check);
    } else if (check->in_file) {
        step_in_file(store, check);
    } else if (check->in_zone) {
        step_in_zone(store, check);
    } else if (!scan_next(store, check->table, &check->position, &row)) {
        end_table(check);
    } else if (check->table == TABLE_CHUNKS) {
        check_body(store, check, key_take_u64(&row.key));
    } else if (check->table != TABLE_BLOCKS && row_check(store, check->table, &row)) {
        check_row(store, check, &row);
    }
}

enum status verify_step(struct store *store, struct moment now, struct verification *verification,
                        struct error *error)
{
    uint64_t enough = store->total_work + STEP_WORK_ENOUGH;
    while (store->total_work < enough && !verification->finished) {
        store_begin(store, now);
        check_next(store, verification);

        enum status status = store_end(store, error);
        if (status == STATUS_CORRUPT) {
            findings_add(&verification->findings, "%s", error->message);
        } else if (status != STATUS_OK) {
            return status;
        }
    }
    return STATUS_OK;
}

void verification_free(struct verification *verification)
{
    buffer_free(&verification->position);
}

static void on_damaged_page(void *context, const char *message)
{
    findings_add(context, "%s", message);
}

static enum status verify_rows(const char *path, struct verification *verification,
                               struct error *error)
{
    struct store *store = NULL;
    struct store_options options = {.folder = path, .now = store_moment_now(), .read_only = true};
    enum status status = store_open(&options, &store, error);
    if (status != STATUS_OK) {
        return status;
    }

    while (status == STATUS_OK && !verification->finished) {
        status = verify_step(store, options.now, verification, error);
    }
    store_abandon(store);
    return status;
}

enum status verify_folder(const char *path, struct verification *verification, struct error *error)
{
    struct page_visitor visitor = {.context = &verification->findings, .damage = on_damaged_page};
    struct folder folder;
    enum status status = folder_open(&folder, path, OPEN_TO_READ, error);
    if (status == STATUS_OK) {
        status = pages_walk(folder.database.text, &visitor, error);
    }

    /* LMDB could crash on a damaged page, so it only gets a file whose pages are sound. */
    if (status == STATUS_OK && verification->findings.count == 0) {
        status = verify_rows(path, verification, error);
    }
    folder_close(&folder);

    if (status == STATUS_CORRUPT) {
        findings_add(&verification->findings, "%s", error->message);
        return STATUS_OK;
    }
    return status;
}
