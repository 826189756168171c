#include "store/model/queues/delivery.h"

#include "store/model/queues/next.h"

static void describe_history(const struct leasing *leasing, const struct part *part,
                             struct delivery *delivery)
{
    const struct block *block = &leasing->block;
    struct first_places *first = &delivery->first;
    *first = first_places_read(leasing->change, leasing->ref.version, block, delivery->indexes);
    delivery->history = (struct record_history){
        .lasting_id = lasting_id_of(first->block, first->indexes.items[0]),
        .push_time = first->block.time,
        .first_lease_time = part->progress.first_lease_time,
        .is_dead_letter = block->origin_ids.died_in != 0,
    };
}

static void narrow(struct indexes *indexes, size_t step)
{
    if (indexes->count > 0) {
        *indexes = (struct indexes){.items = indexes->items + step, .count = 1};
    }
}

/* Narrows its lists to the one record that is this far on in them. */
static void show_record(struct delivery *delivery, size_t step)
{
    struct records *records = &delivery->records;
    records->items += step;
    records->attributes = records->attributes != NULL ? records->attributes + step : NULL;
    records->count = 1;
    narrow(&delivery->indexes, step);
    narrow(&delivery->origins.indexes, step);
    narrow(&delivery->first.indexes, step);

    bool is_rest = delivery->following == 0 && delivery->ends_with_rest;
    delivery->following_token.part = is_rest ? 0 : token_part_of(delivery->indexes);
    delivery->token = token_format(delivery->following_token);
    if (delivery->first.indexes.count > 0) {
        delivery->history.lasting_id =
            lasting_id_of(delivery->first.block, delivery->first.indexes.items[0]);
    }
}

void delivery_describe(const struct leasing *leasing, const struct part *part,
                       struct indexes indexes, struct delivery *delivery)
{
    const struct progress *progress = &part->progress;
    delivery->token = token_of(leasing->ref, &progress->lease);
    delivery->version = leasing->queue.version.number;
    delivery->block = leasing->block.id;
    delivery->length = leasing->block.body.records;
    delivery->time = leasing->block.time;
    delivery->deliveries = progress_delivery_number(progress);
    delivery->ttl_ms = progress->lease.ttl_ms;
    delivery->scheduling = leasing->block.scheduling;
    delivery->is_last = lease_is_last(&leasing->queue, &leasing->block, progress);
    delivery->is_ordered =
        lease_is_ordered(&leasing->queue, &leasing->block, leasing->request->drain);
    delivery->has_expired = progress->has_expired;

    delivery->indexes = indexes;
    delivery->origins.indexes.count = 0;
    if (leasing->request->max > 0 && indexes.count <= ORIGIN_IDS_SHOWN_MAX) {
        origin_ids_read(leasing->change, leasing->ref.version, &leasing->block, indexes,
                        &delivery->origins);
    }
    delivery->history = (struct record_history){0};
    delivery->first.indexes.count = 0;
    if (leasing->request->has_history) {
        describe_history(leasing, part, delivery);
    }
    if (leasing->request->drain || delivery->history.is_dead_letter) {
        note_load_part(leasing->change, leasing->ref, part, &delivery->note);
    }

    delivery->following = leasing->request->each && indexes.count > 1 ? indexes.count - 1 : 0;
    if (delivery->following > 0) {
        delivery->following_token =
            (struct token){leasing->queue.version.id, leasing->block.id, progress->lease.time, 0};
        show_record(delivery, 0);
    }
}

bool delivery_next(struct delivery *delivery)
{
    if (delivery->following == 0) {
        return false;
    }
    delivery->following--;
    show_record(delivery, 1);
    return true;
}
