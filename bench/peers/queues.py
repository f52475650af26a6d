"""The no-op that Celery's and RQ's workers import."""

import os

from celery import Celery

REDIS_URL = os.environ["REDIS_URL"]
app = Celery("queues", broker=REDIS_URL, backend=REDIS_URL)
# By default ten threads can send at once, and the others wait for a connection.
app.conf.broker_pool_limit = 32


def no_op(item: int) -> int:
    return item


celery_no_op = app.task(no_op)
