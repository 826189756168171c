/** Passes SIGTERM and SIGINT on to every worker that runs, through one listener of the process. */

const SIGNALS = ["SIGTERM", "SIGINT"];
const listeners = new Set<() => void>();

function notify(): void {
    listeners.forEach((listener) => listener());
}

/** Returns the function that undoes it. */
export function onStopSignals(listener: () => void): () => void {
    if (listeners.add(listener).size === 1) {
        SIGNALS.forEach((signal) => process.on(signal, notify));
    }
    return () => {
        listeners.delete(listener);
        if (listeners.size === 0) {
            SIGNALS.forEach((signal) => process.off(signal, notify));
        }
    };
}
