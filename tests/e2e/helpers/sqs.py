"""Clients of the SQS API. Each has a key and a loopback endpoint, and never looks for others."""

import http.client
import json
import time
from dataclasses import dataclass
from urllib.parse import urlencode, urlsplit
from xml.etree import ElementTree

import botocore.session
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.credentials import Credentials

from helpers.harness import LOOPBACK, strict_tls
from helpers.shim import WALL
from helpers.wire import DEADLINE_S

FORMS = ("json", "query")
ACCOUNT = "000000000000"
REGION = "us-east-1"

# An SDK finds no key and no endpoint in these, and asks no cloud for one.
ISOLATION = {"AWS_EC2_METADATA_DISABLED": "true", "AWS_CONFIG_FILE": "/dev/null",
             "AWS_SHARED_CREDENTIALS_FILE": "/dev/null", "AWS_PROFILE": None,
             "HTTPS_PROXY": None, "https_proxy": None, "HTTP_PROXY": None, "http_proxy": None}


def aws_variables(broker, token=None):
    """What `blockq token aws` gives for this secret, or for the admin token."""
    variables = json.loads(broker.cli("token", "aws", "--json", env={"BLOCKQ_TOKEN": token}).stdout)
    assert urlsplit(variables["AWS_ENDPOINT_URL_SQS"]).hostname == LOOPBACK
    return variables


def aws_environment(broker, token=None):
    """For Programs.run. Debian's clients ignore the endpoint in it: give them that themselves."""
    return aws_variables(broker, token) | ISOLATION


def boto_client(variables, monkeypatch, **config):
    """The installed botocore's client, without retries unless the config asks for them."""
    for name, value in ISOLATION.items():
        if value is None:
            monkeypatch.delenv(name, raising=False)
        else:
            monkeypatch.setenv(name, value)
    defaults = {"retries": {"total_max_attempts": 1}, "read_timeout": DEADLINE_S}
    return botocore.session.Session().create_client(
        "sqs", variables["AWS_REGION"], endpoint_url=variables["AWS_ENDPOINT_URL_SQS"],
        aws_access_key_id=variables["AWS_ACCESS_KEY_ID"], verify=variables.get("AWS_CA_BUNDLE"),
        aws_secret_access_key=variables["AWS_SECRET_ACCESS_KEY"],
        config=Config(**defaults | config))


def arn(name):
    return f"arn:aws:sqs:{REGION}:{ACCOUNT}:{name}"


def redrive_policy(target, count):
    return json.dumps({"deadLetterTargetArn": arn(target), "maxReceiveCount": count})


# The Query form names each member of a list or a map, where JSON names the whole.
QUERY_MAPS = {"Attributes": ("Attribute", "Name"), "Tags": ("Tag", "Key"), "tags": ("Tag", "Key"),
              "MessageAttributes": ("MessageAttribute", "Name"),
              "MessageSystemAttributes": ("MessageSystemAttribute", "Name")}
XML_MAPS = {"Attribute": "Attributes", "MessageAttribute": "MessageAttributes", "Tag": "Tags"}
XML_NUMBERS = ("ApproximateNumberOfMessagesMoved", "ApproximateNumberOfMessagesToMove",
               "MaxNumberOfMessagesPerSecond", "StartedTimestamp")
XML_LISTS = {"Message": "Messages", "BatchResultErrorEntry": "Failed",
             "SendMessageBatchResultEntry": "Successful",
             "DeleteMessageBatchResultEntry": "Successful",
             "ChangeMessageVisibilityBatchResultEntry": "Successful",
             "ListMessageMoveTasksResultEntry": "Results"}
URL_LISTS = {"ListQueues": "QueueUrls", "ListDeadLetterSourceQueues": "queueUrls"}
ALWAYS_IN_JSON = {"ListDeadLetterSourceQueues": ["queueUrls"], "ListMessageMoveTasks": ["Results"]}


def query_pairs(action, path, value):
    """The parameters of the Query form for a value of the JSON form."""
    if not isinstance(value, dict):
        yield path.rstrip("."), value
        return
    for key, member in value.items():
        if key in QUERY_MAPS:
            name, key_field = QUERY_MAPS[key]
            member = [{key_field: each, "Value": member[each]} for each in member]
        else:
            name = f"{action}RequestEntry" if key == "Entries" else key.removesuffix("s")
        if isinstance(member, list):
            for number, item in enumerate(member, 1):
                yield from query_pairs(action, f"{path}{name}.{number}.", item)
        else:
            yield from query_pairs(action, f"{path}{key}.", member)


def local_name(element):
    return element.tag.rpartition("}")[2]


def from_xml(element, lists):
    """The value of the JSON form."""
    if len(element) == 0:
        return element.text or ""
    fields = {}
    for child in element:
        name = local_name(child)
        if name in XML_MAPS:
            fields.setdefault(XML_MAPS[name], {})[child[0].text] = from_xml(child[1], lists)
        elif name in lists and (len(child) > 0 or name != "Message"):
            fields.setdefault(lists[name], []).append(from_xml(child, lists))
        elif name == "SenderFault":
            fields[name] = {"true": True, "false": False}[child.text]
        else:
            fields[name] = int(child.text) if name in XML_NUMBERS else from_xml(child, lists)
    return fields


def result_from_xml(action, body):
    root = ElementTree.fromstring(body)
    assert root.tag == f"{{http://queue.amazonaws.com/doc/2012-11-05/}}{action}Response"
    lists = XML_LISTS | ({"QueueUrl": URL_LISTS[action]} if action in URL_LISTS else {})
    is_batch = action.endswith("Batch")
    always = ["Successful", "Failed"] if is_batch else ALWAYS_IN_JSON.get(action, [])
    return {key: [] for key in always} | (from_xml(root, lists).get(f"{action}Result") or {})


@dataclass
class SqsError(Exception):
    status: int
    code: str
    message: str
    type: str = None  # only the JSON form has it


def error_of(response, body):
    if response.headers["Content-Type"] == "text/xml":
        error = from_xml(ElementTree.fromstring(body), {})["Error"]
        code, culprit, message, kind = error["Code"], error["Type"], error["Message"], None
    else:
        code, culprit = response.headers["x-amzn-query-error"].split(";")
        message, kind = json.loads(body)["message"], json.loads(body)["__type"].partition("#")[2]
    assert culprit == ("Sender" if response.status < 500 else "Receiver") and message
    return SqsError(response.status, code, message, kind)


class Sqs:
    """Speaks either form, with botocore's signatures, and gives results as the JSON form has them.

    It sends what an SDK would refuse to. Binary values stay in base64.
    """

    def __init__(self, variables, form="json"):
        self.clock = time.time  # for its signatures
        self.variables = variables
        self.form = form
        self.endpoint = variables["AWS_ENDPOINT_URL_SQS"]
        self.credentials = Credentials(variables["AWS_ACCESS_KEY_ID"],
                                       variables["AWS_SECRET_ACCESS_KEY"])
        place = urlsplit(self.endpoint)
        assert place.hostname == LOOPBACK
        options = {"host": place.hostname, "port": place.port, "timeout": 2 * DEADLINE_S}
        self.connection = (
            http.client.HTTPSConnection(**options, context=strict_tls(variables["AWS_CA_BUNDLE"]))
            if place.scheme == "https" else http.client.HTTPConnection(**options))

    @classmethod
    def of(cls, broker, form="json", token=None):
        """One that closes with the test."""
        client = cls(aws_variables(broker, token), form)
        broker.clients.append(client.connection.close)
        return client

    @classmethod
    def at_time_of(cls, queues):
        """One for a broker whose clocks are moved: it signs by the last commit, or by the shim."""
        key = queues.call("TOKEN.AWS")
        client = cls({"AWS_ENDPOINT_URL_SQS": queues.broker.url, "AWS_CA_BUNDLE": queues.broker.ca,
                      "AWS_ACCESS_KEY_ID": key["access-key-id"].decode(),
                      "AWS_SECRET_ACCESS_KEY": key["secret-access-key"].decode()})
        client.clock = lambda: (queues.shim.controls[WALL] if queues.shim is not None
                                else queues.stats("any", "time")) // 10**6
        queues.broker.clients.append(client.connection.close)
        return client

    def url(self, name):
        return f"{self.endpoint}/{ACCOUNT}/{name}"

    def request(self, action, parameters, path="/"):
        """An AWSRequest that is not signed yet."""
        if self.form == "json":
            headers = {"X-Amz-Target": f"AmazonSQS.{action}",
                       "Content-Type": "application/x-amz-json-1.0"}
            body = json.dumps(parameters)
        else:
            headers = {"Content-Type": "application/x-www-form-urlencoded"}
            body = urlencode([("Action", action), *query_pairs(action, "", parameters)],
                             errors="surrogatepass")
        return AWSRequest("POST", self.endpoint + path, headers, body.encode())

    def sign(self, request, service="sqs", region=REGION):
        signer = SigV4Auth(self.credentials, service, region)
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(self.clock()))
        request.headers["X-Amz-Date"] = request.context["timestamp"] = stamp
        signature = signer.signature(
            signer.string_to_sign(request, signer.canonical_request(request)), request)
        headers = signer.signed_headers(signer.headers_to_sign(request))
        request.headers["Authorization"] = (f"AWS4-HMAC-SHA256 Credential={signer.scope(request)}, "
                                            f"SignedHeaders={headers}, Signature={signature}")
        return request

    def begin(self, request):
        try:
            self.connection.request(request.method, request.url.removeprefix(self.endpoint),
                                    request.data or None, dict(request.headers))
        except OSError:
            self.connection.close()
            raise

    def finish(self, action):
        try:
            response = self.connection.getresponse()
            body = response.read()
        except (OSError, http.client.HTTPException):
            self.connection.close()
            raise
        assert len(response.headers["x-amzn-RequestId"]) == 36
        if response.status != 200:
            raise error_of(response, body)
        is_xml = response.headers["Content-Type"] == "text/xml"
        return result_from_xml(action, body) if is_xml else json.loads(body)

    def send_request(self, action, request):
        self.begin(request)
        return self.finish(action)

    def refusal(self, request):
        """The error that a request must get."""
        self.begin(request)
        response = self.connection.getresponse()
        body = response.read()
        assert response.status != 200, body
        return error_of(response, body)

    def signed(self, action, queue=None, /, **parameters):
        located = {"QueueUrl": self.url(queue)} if queue is not None else {}
        return self.sign(self.request(action, located | parameters))

    def call(self, action, queue=None, /, **parameters):
        return self.send_request(action, self.signed(action, queue, **parameters))

    def error(self, action, queue=None, /, **parameters):
        return self.refusal(self.signed(action, queue, **parameters))

    def create(self, name, **attributes):
        attributes |= {"FifoQueue": "true"} if name.endswith(".fifo") else {}
        self.call("CreateQueue", QueueName=name,
                  Attributes={key: str(value) for key, value in attributes.items()})
        return name

    def set(self, queue, **attributes):
        self.call("SetQueueAttributes", queue,
                  Attributes={key: str(value) for key, value in attributes.items()})

    def attributes(self, queue):
        return self.call("GetQueueAttributes", queue, AttributeNames=["All"])["Attributes"]

    def counts(self, queue):
        """The visible messages, those in flight, and the delayed."""
        attributes = self.attributes(queue)
        return tuple(int(attributes[f"ApproximateNumberOfMessages{kind}"])
                     for kind in ("", "NotVisible", "Delayed"))

    def send(self, queue, body, **parameters):
        return self.call("SendMessage", queue, MessageBody=body, **parameters)

    def batch(self, action, queue, entries):
        """It numbers the entries."""
        return self.call(f"{action}Batch", queue,
                         Entries=[{"Id": str(n)} | entry for n, entry in enumerate(entries)])

    def receive(self, queue, most=10, **parameters):
        """With all attributes, unless the parameters say otherwise."""
        defaults = {"MaxNumberOfMessages": most, "AttributeNames": ["All"],
                    "MessageAttributeNames": ["All"]}
        return self.call("ReceiveMessage", queue, **defaults | parameters).get("Messages", [])

    def bodies(self, queue, most=10, **parameters):
        return [message["Body"] for message in self.receive(queue, most, **parameters)]

    def delete(self, queue, *messages):
        for message in messages:
            self.call("DeleteMessage", queue, ReceiptHandle=message["ReceiptHandle"])

    def hide(self, queue, message, seconds):
        self.call("ChangeMessageVisibility", queue, ReceiptHandle=message["ReceiptHandle"],
                  VisibilityTimeout=seconds)
