import json
import re
from pathlib import Path

import yaml

from gridloop.contracts import asyncapi
from gridloop.contracts.topics import TOPICS

SCHEMAS = Path(__file__).parent.parent.parent / "schemas"


def test_the_shipped_document_is_current_and_reads_as_yaml():
    assert yaml.safe_load((SCHEMAS / "asyncapi.yaml").read_text(encoding="utf-8")) == asyncapi.document()


def test_every_message_has_a_channel_a_schema_file_and_a_key():
    document = asyncapi.document()
    messages = document["components"]["messages"]
    assert set(document["channels"]) == set(TOPICS)
    assert {name for channel in document["channels"].values() for name in channel["messages"]} == set(
        messages
    )
    assert all((SCHEMAS / message["payload"]["$ref"]).is_file() for message in messages.values())
    assert messages["home"]["bindings"]["kafka"]["key"]["description"] == "{feeder_id}/{home_id}"


def test_keys_are_made_of_their_messages_own_fields():
    for message in asyncapi.document()["components"]["messages"].values():
        schema = json.loads((SCHEMAS / message["payload"]["$ref"]).read_text(encoding="utf-8"))
        used = re.findall(r"{(\w+)}", message["bindings"]["kafka"]["key"]["description"])
        assert set(used) <= set(schema["properties"]), message["name"]
