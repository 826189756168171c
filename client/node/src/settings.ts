/** Finds the broker as the command line does: options, then variables, then client.conf. */
import {closeSync, existsSync, openSync, readSync} from "node:fs";
import {homedir} from "node:os";
import {dirname, isAbsolute, join, resolve} from "node:path";
import {createSecureContext, type SecureContext} from "node:tls";

import {BlockqError} from "./errors.js";

const PATH_KEYS = ["ca", "token-file", "cert", "key"] as const;
const FILE_KEYS = ["address", ...PATH_KEYS, "server-name", "plaintext"] as const;
const KEYS = ["config", "token", ...FILE_KEYS] as const;

const DEFAULT_HOST = "127.0.0.1";
const DEFAULT_PORT = 7411;
const ADDRESSES_MAX = 32;
const FILE_BYTES_MAX = 1024 * 1024;
const TOKEN_BYTES_MAX = 1024;

const ADDRESS = /^(?:\[([\w:.%]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?))(?::(\d{1,5}))?$/;
const ENTRY =
    /^([^\s=:]+)\s*[=:]\s*(?:"([^"]*)"|'([^']*)'|([^\s"'#;].*?|))(?:\s*(?<=[\s"'=:])[#;].*)?$/;

export type Settings = Partial<Record<typeof KEYS[number], string>>;

/** HOST:PORT or [IPV6]:PORT, in lower case. */
export type Address = string;

export interface Endpoint {
    addresses: Address[];
    token: string | undefined;
    tls: SecureContext | undefined;
    serverName: string | undefined;
}

function unusable(message: string): BlockqError {
    return new BlockqError("CONFIG", message);
}

export function parseAddress(text: string): Address | undefined {
    const [, ipv6, name, port = DEFAULT_PORT] = ADDRESS.exec(text.trim().toLowerCase()) ?? [];
    const host = ipv6 ? `[${ipv6}]` : name;
    return host && Number(port) <= 65535 ? `${host}:${Number(port)}` : undefined;
}

function parseAddresses(list: string): Address[] {
    const items = list.replace(/,$/, "").split(",");
    if (items.length > ADDRESSES_MAX) {
        throw unusable(`a client takes at most ${ADDRESSES_MAX} addresses`);
    }
    return items.map((item) => {
        const address = parseAddress(item);
        if (!address) {
            const shown = /[@/]/.test(item) ? "a URL" : JSON.stringify(item); // it may hold a token
            throw unusable(`an address is HOST:PORT or [IPV6]:PORT, not ${shown}`);
        }
        return address;
    });
}

function readBytes(path: string): Buffer {
    const content = Buffer.allocUnsafe(FILE_BYTES_MAX + 1);
    let size = 0;
    try {
        const file = openSync(path, "r");
        try {
            for (let got = 1; got > 0; size += got) {
                got = readSync(file, content, size, content.length - size, null);
            }
        } finally {
            closeSync(file);
        }
    } catch (error) {
        throw unusable(`cannot read ${path}: ${(error as Error).message}`);
    }
    if (size > FILE_BYTES_MAX) {
        throw unusable(`${path} is larger than 1 MiB`);
    }
    return content.subarray(0, size);
}

function readText(path: string): string {
    const content = readBytes(path);
    const encoding = {fffe: "utf-16le", feff: "utf-16be"}[content.toString("hex", 0, 2)] ?? "utf-8";
    const text = new TextDecoder(encoding).decode(content);
    if (text.includes("\0") || text.includes("\ufffd")) {
        throw unusable(`${path} is not UTF-8; save the file as UTF-8`);
    }
    return text;
}

export function withoutEmpty(settings: Settings): Settings {
    return Object.fromEntries(Object.entries(settings).filter(([, value]) => value));
}

function readConfig(path: string): Settings {
    const settings: Settings = {};
    readText(path).split(/\r\n?|\n/).forEach((line, index) => {
        if (/^\s*([#;]|$)/.test(line)) {
            return;
        }
        const [, name, ...forms] = ENTRY.exec(line.trim()) ?? [];
        const key = FILE_KEYS.find((each) => each === name);
        if (!key) {
            throw unusable(`${path}:${index + 1}: expected 'key = value', with one of the keys ` +
                           FILE_KEYS.join(", "));
        }
        const value = forms.join("");
        const isPath = value && PATH_KEYS.some((each) => each === key);
        settings[key] = isPath ? resolve(dirname(path), value.replace(/^~(?=\/)/, homedir)) : value;
    });
    return withoutEmpty(settings);
}

function readEnvironment(): Settings {
    const variable = (key: string) => process.env[`BLOCKQ_${key.toUpperCase().replace("-", "_")}`];
    return withoutEmpty(Object.fromEntries(KEYS.map((key) => [key, variable(key)])));
}

/** A way to log in, or a sign that TLS is expected, hides what a lower source says of that. */
function inherit(upper: Settings, lower: Settings): Settings {
    const kept = {...lower};
    if (upper["token-file"] || upper.cert) {
        delete kept.token;
    }
    if (upper.cert) {
        delete kept["token-file"];
    }
    if (upper.cert && lower.cert) {
        delete kept.key;
    }
    if (upper.cert || upper.ca) {
        delete kept.plaintext;
    }
    return {...kept, ...upper};
}

/** Whether the settings have an address that the file does not. */
function isElsewhere(settings: Settings, file: Settings): boolean {
    const addresses = ({address}: Settings) => (address ? parseAddresses(address) : [])
        .map((each) => each.replace(/^localhost:/, `${DEFAULT_HOST}:`));
    return addresses(settings).some((address) => !addresses(file).includes(address));
}

/** The default file's admin token never goes to another broker. */
function addConfig(settings: Settings): Settings {
    const state = process.env.XDG_STATE_HOME ?? "";
    const path = settings.config ??
        join(isAbsolute(state) ? state : join(homedir(), ".local/state"), "blockq/client.conf");
    const isOptional = settings.address && !settings.config;
    let file;
    try {
        file = readConfig(path);
    } catch (error) {
        if (isOptional) {
            return settings;
        }
        if (existsSync(path)) {
            throw error;
        }
        throw new BlockqError("UNREACHABLE", `found no broker: there is no ${path}; start ` +
                                             "blockqd, or set BLOCKQ_ADDRESS or BLOCKQ_CONFIG");
    }

    if (isElsewhere(settings, file)) {
        if (isOptional) {
            return settings;
        }
        delete file.plaintext;
    }
    return inherit(settings, file);
}

function findToken({token: given, "token-file": path}: Settings): string | undefined {
    const token = (given ?? (path && readText(path)))?.trim();
    if (token === undefined) {
        return undefined;
    }
    if (!/^\P{Cc}+$/u.test(token) || Buffer.byteLength(token) > TOKEN_BYTES_MAX) {
        throw unusable(`${given ? "the setting" : path} holds no token: ` +
                       `one line of 1 to ${TOKEN_BYTES_MAX} bytes`);
    }
    return token;
}

function makeTls({plaintext = "0", ca, cert, key}: Settings): SecureContext | undefined {
    const isPlaintext = /^(1|true|yes|on)$/i.test(plaintext);
    if (!isPlaintext && !/^(0|false|no|off)$/i.test(plaintext)) {
        throw unusable(`plaintext must be 1 or 0, not ${JSON.stringify(plaintext)}`);
    }
    if (key && !cert) {
        throw unusable(`the key ${key} has no certificate; set BLOCKQ_CERT too`);
    }
    if (isPlaintext && cert) {
        throw unusable(`the certificate ${cert} needs TLS, but plaintext is set`);
    }
    if (isPlaintext) {
        return undefined;
    }

    // A file may be indented, as when it was pasted from YAML.
    const read = (path?: string) => path && readText(path).replace(/^[ \t]+/gm, "");
    const files = {ca: read(ca), cert: read(cert), key: read(cert && (key ?? cert))};
    // An empty one would stand for the CAs that Node.js comes with.
    if (ca && !files.ca?.includes("CERTIFICATE-----")) {
        throw unusable(`cannot use ${ca}: it holds no certificate in PEM`);
    }
    try {
        return createSecureContext(files);
    } catch (error) {
        throw unusable(`cannot use ${[cert, key].join(" ").trim()}: ${(error as Error).message}`);
    }
}

/** Reads every file anew, so that a token or a certificate can be rotated. */
export function findEndpoint(given: Settings): Endpoint {
    const settings = addConfig(inherit(given, readEnvironment()));
    return {
        addresses: parseAddresses(settings.address ?? DEFAULT_HOST),
        token: findToken(settings),
        tls: makeTls(settings),
        serverName: settings["server-name"],
    };
}
