// The Node client in packages/test_client.py, which has the protocol.
import {createInterface} from "node:readline";
import {Client} from "../../../client/node/dist/index.js";

function revive(_, value) {
    const isBytes = value && value.repeat && value.hex;
    return isBytes ? Buffer.alloc(value.repeat * value.hex.length / 2, value.hex, "hex") : value;
}

function show(_, value) {
    if (value && value.type === "Buffer") {
        return Buffer.from(value.data).toString("hex");
    }
    return value === undefined ? null : value;
}

async function main() {
    const client = new Client(JSON.parse(process.argv[2]));
    for await (const line of createInterface({input: process.stdin})) {
        const [method, queue, what, options] = JSON.parse(line, revive);
        const rest = Object.keys(options).length > 0 ? [options] : [];
        const answer = await client[method](queue, what, ...rest)
            .catch(({code = "misuse", message}) => ({error: code, message}));
        console.log(JSON.stringify(answer, show));
    }
}

main();
