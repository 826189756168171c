"""Clients of the SQS API, with the admin token. A test that uses one runs once in each form."""

import pytest

from helpers.sqs import FORMS, Sqs


@pytest.fixture(params=FORMS)
def form(request):
    return request.param


@pytest.fixture
def sqs(broker, form):
    return Sqs.of(broker, form)


@pytest.fixture
def timed(shimmed):
    """One for the broker of `shimmed`, whose clocks stand still. It has only the JSON form."""
    return Sqs.at_time_of(shimmed)
