"""What a function prints, warns or logs reaches its caller."""

import sys

from paceline import task


def test_each_stream_arrives_on_its_own_with_warnings_and_logging(run_script):
    ended = run_script("""
        import logging, os, sys, warnings, paceline
        logging.basicConfig(level=logging.INFO, format="%(levelname)s> %(message)s")
        warnings.filterwarnings("ignore", "boring")
        def work(n):
            print("epoch", n, "\\N{SNOWMAN}")
            print("trouble", n, file=sys.stderr)
            os.system("echo from a child")
            warnings.warn("did not converge")
            warnings.warn("boring")
            logging.info("loss %d", n)
        client = paceline.Client()
        client.map(work, [7])
        print("between")
        client.map(work, [8], show_prints=False)
        """)
    assert ended.stdout == "epoch 7 \N{SNOWMAN}\nfrom a child\nbetween\n"
    for expected in ("trouble 7\n", "UserWarning: did not converge", "INFO> loss 7\n"):
        assert ended.stderr.count(expected) == 1
    assert "boring" not in ended.stderr


def test_every_line_of_a_chatty_map_arrives_once(client, capsys):
    client.map(lambda n: print("line", n), range(5000))
    assert sorted(capsys.readouterr().out.splitlines()) == sorted(f"line {n}" for n in range(5000))


def test_what_comes_too_fast_is_counted(client, capsys):
    client.map(lambda _: sys.stdout.write("x" * 20_000_000), [0])
    printed = capsys.readouterr()
    skipped = [int(line.split()[1]) for line in printed.err.splitlines() if "printed too fast" in line]
    assert skipped
    assert len(printed.out) + sum(skipped) == 20_000_000


def test_tasks_and_pipelines_print_too(client, capsys):
    say = task(lambda word: print(word))
    client.submit(say("alone")).result()
    client.submit(say("first") >> task(lambda: print("second"))()).result()
    assert capsys.readouterr().out == "alone\nfirst\nsecond\n"


def test_a_file_that_would_be_lost_on_a_worker_is_warned_of(run_script):
    ended = run_script("""
        import paceline
        paceline.Client().map(lambda n: open("model.bin", "w").close(), [0])
        """)
    assert "wrote model.bin in a temporary folder" in ended.stderr
