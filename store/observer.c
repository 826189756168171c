/* What the store tells its observer, and asks of it. */
#include <stdarg.h>
#include <stdio.h>

#include "store/state.h"

void store_observe(struct store *store, struct store_observer observer)
{
    store->observer = observer;
}

void store_stir(struct store *store, struct slice name, struct news news)
{
    if (store->observer.stirred != NULL) {
        store->observer.stirred(store->observer.context, name, news);
    }
}

void store_stir_all(struct store *store)
{
    if (store->observer.stirred_all != NULL) {
        store->observer.stirred_all(store->observer.context);
    }
}

void store_note_change(struct store *store, struct slice name)
{
    if (store->observer.changed != NULL) {
        store->observer.changed(store->observer.context, name);
    }
}

void store_note_zones(struct store *store)
{
    if (store->observer.zones_changed != NULL) {
        store->observer.zones_changed(store->observer.context);
    }
}

void store_warn(struct store *store, const char *format, ...)
{
    char message[ERROR_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    if (store->observer.warned != NULL) {
        store->observer.warned(store->observer.context, message);
    }
}

bool store_may_hold(struct store *store, struct slice name, struct error *refusal)
{
    const struct store_observer *observer = &store->observer;
    return observer->holds == NULL || observer->holds(observer->context, name, refusal);
}
