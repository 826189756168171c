/* Light or dark. This is a plain script, so that it runs before the first paint. */
{
    const KEY = "blockq-theme";
    const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
    const root = document.documentElement;

    const systemTheme = () => (systemIsDark.matches ? "dark" : "light");
    const otherTheme = () => (root.dataset.theme === "dark" ? "light" : "dark");

    const apply = () => {
        root.dataset.theme = localStorage.getItem(KEY) || systemTheme();
        const button = document.getElementById("theme");
        if (button) {
            button.setAttribute("aria-label", `Switch to the ${otherTheme()} theme`);
            button.title = `Switch to the ${otherTheme()} theme`;
        }
    };

    /* Going back to the system's theme means following it again. */
    const toggle = () => {
        if (otherTheme() === systemTheme()) {
            localStorage.removeItem(KEY);
        } else {
            localStorage.setItem(KEY, otherTheme());
        }
        apply();
    };

    apply();
    systemIsDark.addEventListener("change", apply);
    addEventListener("storage", apply);
    addEventListener("DOMContentLoaded", () => {
        /** @type {HTMLElement} */ (document.getElementById("theme")).onclick = toggle;
        apply();
    });
}
