/* Asking before a change, and saying how it went. */
import {hasCode} from "./api.js";
import {button, byId, fill, html, isolated} from "./dom.js";
import * as format from "./format.js";

const TOAST_MS = 8000;

/** @param {string} message */
export function toast(message) {
    const element = html("p", {}, message);
    fill(byId("toast"), element);
    setTimeout(() => element.remove(), TOAST_MS);
}

/**
 * Runs `act` only if the operator agrees. Cancel has the focus, so a stray Enter changes nothing.
 * @param {object} question
 * @param {string} question.title
 * @param {string} question.name of the queue
 * @param {string} question.effect
 * @param {string} question.verb
 * @param {boolean} [question.isDestructive]
 * @param {() => Promise<string>} question.act gives the words that report it
 * @param {AbortSignal} signal closes the dialog
 */
export function confirmChange({title, name, effect, verb, isDestructive, act}, signal) {
    const fault = html("p", {class: "fault", role: "alert"});
    const cancel = button("Cancel", () => dialog.close(), {autofocus: true});
    const agree = button(verb, run, {class: isDestructive ? "primary danger" : "primary"});
    const dialog = html("dialog", {"aria-labelledby": "question", "aria-describedby": "effect"},
        html("h2", {id: "question"}, title),
        html("div", {id: "effect"}, html("p", {class: "subject"}, isolated(name)),
            html("p", {}, effect)),
        fault, html("footer", {}, cancel, agree));

    /** @param {unknown} error */
    function showFailure(error) {
        const doubt = hasCode(error, "UNREACHABLE") ?
            " The change may have been made all the same." : "";
        fault.textContent = format.sentence(error) + doubt;
        if (dialog.open) {
            cancel.focus();
        } else {
            toast(`${verb} failed. ${fault.textContent}`);
        }
    }

    /* Once it is sent there is nothing left to cancel. */
    async function run() {
        agree.disabled = true;
        agree.textContent = "Working…";
        cancel.textContent = "Close";
        fault.textContent = "";
        try {
            toast(await act());
            dialog.close();
        } catch (error) {
            showFailure(error);
        }
        agree.disabled = false;
        agree.textContent = verb;
    }

    const dismiss = () => dialog.close();
    signal.addEventListener("abort", dismiss);
    dialog.addEventListener("close", () => {
        signal.removeEventListener("abort", dismiss);
        dialog.remove();
    });
    document.body.append(dialog);
    dialog.showModal();
}
