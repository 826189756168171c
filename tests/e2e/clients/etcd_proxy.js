// Passes gRPC calls on to an etcd, but for those that match the rule in a file:
//
//   method, minBytes   which calls match: the end of their path, and the least size of a request
//   delayMs            holds them that long
//   code, message      refuses them with that gRPC status
//
// It prints its port, and then for each call that matches, how many such it holds.
import {once} from "node:events";
import {readFileSync} from "node:fs";
import http2 from "node:http2";
import {setTimeout as sleep} from "node:timers/promises";

const [etcdUrl, address, port, ca, cert, key, rulePath] = process.argv.slice(2);
const tls = {ca: readFileSync(ca), cert: readFileSync(cert), key: readFileSync(key)};
const etcd = http2.connect(etcdUrl, tls);
let held = 0;

function ignore() {}

// Returns the request to etcd, for the caller to write.
function forward(stream, headers) {
    const request = etcd.request(headers);
    let trailers = {};
    request.on("response", (response) => {
        if (!stream.destroyed) {
            const isRefusal = "grpc-status" in response;
            stream.respond(response, {endStream: isRefusal, waitForTrailers: !isRefusal});
            request.pipe(stream);
        }
   });
    request.on("trailers", (received) => { trailers = received;});
    request.on("error", ignore);
    stream.on("wantTrailers", () => stream.sendTrailers(trailers));
    stream.on("close", () => request.close(http2.constants.NGHTTP2_CANCEL));
    return request;
}

async function serve(stream, headers) {
    stream.on("error", ignore);
    const rule = JSON.parse(readFileSync(rulePath));
    if (!rule.method || !headers[":path"].endsWith(rule.method)) {
        stream.pipe(forward(stream, headers));
        return;
    }

    const chunks = [];
    stream.on("data", (chunk) => chunks.push(chunk));
    await once(stream, "end");
    const body = Buffer.concat(chunks);
    if (body.length >= (rule.minBytes ?? 0)) {
        console.log(String(++held));
        await sleep(rule.delayMs ?? 0);
        held--;
        if (rule.code) {
            const refusal = {"grpc-status": rule.code, "grpc-message": rule.message};
            stream.respond(refusal, {endStream: true});
            return;
        }
    }
    forward(stream, headers).end(body);
}

const server = http2.createSecureServer(tls);
server.on("stream", (stream, headers) => serve(stream, headers).catch(ignore));
server.listen(port, address, () => console.log(String(server.address().port)));
