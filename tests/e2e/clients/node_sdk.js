// Usage: node_sdk.js SCENARIO [ARGUMENT...]. It prints what it sees, as one JSON value a line.

import {once} from "node:events";
import {setTimeout as pause} from "node:timers/promises";
import {QueueDoesNotExist, SQS} from "@aws-sdk/client-sqs";
import {Consumer} from "sqs-consumer";

const POLL_MS = 10;

// The SDK would find the endpoint by itself. Without one, it must not turn to Amazon.
const sqs = new SQS({endpoint: new URL(process.env.AWS_ENDPOINT_URL_SQS).origin});

function print(value) {
    console.log(JSON.stringify(value));
}

// Runs a consumer until standard input ends. The mode is "single" or "batch".
async function consume(queueUrl, mode, handle, options) {
    const handler = mode === "batch" ? {handleMessageBatch: handle}
        : {handleMessage: async (message) => (await handle([message]))[0]};
    const consumer = Consumer.create({
        sqs, queueUrl, batchSize: 10, messageSystemAttributeNames: ["ApproximateReceiveCount"],
        ...handler, ...options,
    });
    consumer.on("error", (error) => console.error(error.message));
    consumer.on("message_processed", (message) => {
        print([message.Body, Number(message.Attributes.ApproximateReceiveCount)]);
    });
    consumer.start();
    await once(process.stdin.resume(), "end");
    consumer.stop({abort: true});
}

const scenarios = {
    // The SDK checks the MD5 of each body that it sends or receives.
    async send(QueueName, text) {
        const {QueueUrl} = await sqs.createQueue({QueueName});
        await sqs.sendMessage({
            QueueUrl, MessageBody: text,
            MessageAttributes: {bytes: {DataType: "Binary", BinaryValue: Uint8Array.of(0, 255)}},
        });
        await sqs.sendMessageBatch({
            QueueUrl, Entries: ["a", "b"].map((Id) => ({Id, MessageBody: Id})),
        });
        const {Messages} = await sqs.receiveMessage({
            QueueUrl, MaxNumberOfMessages: 10, MessageAttributeNames: ["All"],
        });
        print(Messages.map((message) => message.Body));
        print([...Messages[0].MessageAttributes.bytes.BinaryValue]);
    },

    async miss(QueueName) {
        const error = await sqs.getQueueUrl({QueueName}).catch((thrown) => thrown);
        print([error instanceof QueueDoesNotExist, error.Code, error.$metadata.httpStatusCode]);
    },

    async move(SourceArn) {
        await sqs.startMessageMoveTask({SourceArn});
        let task;
        do {
            await pause(POLL_MS);
            [task] = (await sqs.listMessageMoveTasks({SourceArn})).Results;
        } while (task.Status === "RUNNING");
        print([task.Status, task.ApproximateNumberOfMessagesMoved]);
    },

    async failOnce(queueUrl, mode) {
        await consume(queueUrl, mode, async (messages) => {
            if (messages.some((message) => message.Attributes.ApproximateReceiveCount === "1")) {
                throw new Error("the first try fails");
            }
            return messages;
        }, {terminateVisibilityTimeout: true});
    },

    // Its handlers return at the first input. It logs when each answered heartbeat was sent.
    async hold(queueUrl, mode, seconds) {
        sqs.middlewareStack.add((next, {commandName}) => async (request) => {
            const time = Date.now();
            const response = await next(request);
            if (commandName.startsWith("ChangeMessageVisibility")) {
                console.error(`heartbeat sent at ${time}`);
            }
            return response;
        });
        const input = once(process.stdin, "data");
        await consume(queueUrl, mode, (messages) => input.then(() => messages),
                      {visibilityTimeout: Number(seconds), heartbeatInterval: 0.1});
    },
};

const [name, ...words] = process.argv.slice(2);
scenarios[name](...words);
