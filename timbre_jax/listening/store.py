"""One SQLite file with a test's settings, stimuli and answers. It holds nothing on who answered."""

import contextlib
import json
import secrets
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from timbre_jax.data import audio, files
from timbre_jax.errors import InputError
from timbre_jax.listening import trials
from timbre_jax.listening.settings import DEFAULTS
from timbre_jax.listening.stimuli import SAMPLE_RATE, Stimulus

FORMAT_VERSION = 1
MAX_LISTENERS = 10_000
_APPLICATION_ID = 0x544D4252  # "TMBR"
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE test (name TEXT, settings TEXT, facts TEXT);
CREATE TABLE sounds (stimulus INTEGER, step INTEGER, wav BLOB, PRIMARY KEY (stimulus, step));
CREATE TABLE listeners (number INTEGER PRIMARY KEY, token TEXT UNIQUE, trials TEXT);
CREATE TABLE answers (listener INTEGER, trial INTEGER, answer TEXT, PRIMARY KEY (listener, trial));
"""


class Unknown(LookupError):
    """A listener or a sound that the test does not have."""


def is_database(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(16) == b"SQLite format 3\0"


def create(path: Path, settings: dict[str, Any], stimuli: Sequence[Stimulus]) -> None:
    with files.replacing(path) as temporary, contextlib.closing(sqlite3.connect(temporary)) as db:
        db.executescript(_SCHEMA)
        facts = json.dumps([stimulus.facts for stimulus in stimuli])
        test = secrets.token_hex(8), json.dumps(settings), facts
        db.execute("INSERT INTO test VALUES (?, ?, ?)", test)
        for number, stimulus in enumerate(stimuli):
            for step, sound in enumerate(stimulus.steps):
                wav = audio.encode(sound, SAMPLE_RATE)
                db.execute("INSERT INTO sounds VALUES (?, ?, ?)", (number, step, wav))
        db.commit()


class Store:
    """Every method opens its own connection, and has reached the disk when it returns."""

    def __init__(self, path: files.PathLike):
        self.path = files.existing(path)
        with self._opened() as db:
            if db.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
                raise InputError(f"{self.path}: is not a timbre-jax listening test")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
                raise InputError(f"{self.path}: is in format {version}; upgrade timbre-jax")
        with self._opened() as db, self._naming_damage():
            self.name, settings, facts = db.execute("SELECT * FROM test").fetchone()
            self.settings, self._facts = json.loads(settings), json.loads(facts)
            if self.settings["kind"] not in DEFAULTS:
                raise ValueError("it is of no known kind")

    @contextlib.contextmanager
    def _naming_damage(self) -> Iterator[None]:
        try:
            yield
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"{self.path}: is damaged: {error!r}") from error

    @contextlib.contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(self.path, timeout=60)) as db, db:
                yield db
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise InputError(f"{self.path.name}: cannot be read or written: {error}") from error

    def join(self) -> str:
        """Gives a new listener their trials, and returns the random token that stands for them."""
        token = secrets.token_urlsafe(16)
        with self._opened() as db:
            db.execute("BEGIN IMMEDIATE")
            (number,) = db.execute("SELECT COUNT(*) FROM listeners").fetchone()
            if number >= MAX_LISTENERS:
                raise InputError("This test is full.")
            planned = json.dumps(trials.for_listener(self.settings, self._facts, number))
            db.execute("INSERT INTO listeners VALUES (?, ?, ?)", (number, token, planned))
        return token

    def next_trial(self, token: str) -> dict[str, Any]:
        """What the page may know: the progress, the question, and each stimulus's steps."""
        with self._opened() as db:
            number, planned = _listener(db, token)
            done = _answered(db, number)
            if done == len(planned):
                return {"done": done, "total": done}
            count = "SELECT COUNT(*) FROM sounds WHERE stimulus = ?"
            steps = [db.execute(count, (s,)).fetchone()[0] for s in planned[done]["stimuli"]]
        question = planned[done]["question"]
        return {"done": done, "total": len(planned), "question": question, "steps": steps}

    def sound(self, token: str, trial: int, side: int, step: int) -> bytes:
        with self._opened() as db:
            planned = _listener(db, token)[1]
            stimuli = planned[trial]["stimuli"] if 0 <= trial < len(planned) else []
            if 0 <= side < len(stimuli) and 0 <= step < 2**31:
                query = "SELECT wav FROM sounds WHERE stimulus = ? AND step = ?"
                for (wav,) in db.execute(query, (stimuli[side], step)):
                    return wav
        raise Unknown("There is no such sound.")

    def answer(self, token: str, trial: int, answer: Any) -> None:
        """An answer that is sent again, after a lost reply, changes nothing."""
        with self._opened() as db:
            db.execute("BEGIN IMMEDIATE")
            number, planned = _listener(db, token)
            if not 0 <= trial <= min(_answered(db, number), len(planned) - 1):
                raise InputError("That is not the current question; reload the page.")
            trials.check_answer(planned[trial]["question"], answer)
            row = number, trial, json.dumps(answer)
            db.execute("INSERT OR IGNORE INTO answers VALUES (?, ?, ?)", row)

    def rows(self) -> list[dict[str, Any]]:
        with self._opened() as db, self._naming_damage():
            answers = db.execute("SELECT * FROM answers ORDER BY listener, trial").fetchall()
            listeners = db.execute("SELECT number, trials FROM listeners")
            planned = {number: json.loads(text) for number, text in listeners}
            return [
                {"listener": f"L{listener + 1}"} | row
                for listener, trial, answer in answers
                for row in trials.as_rows(planned[listener][trial], json.loads(answer))
            ]


def _listener(db: sqlite3.Connection, token: str) -> tuple[int, list[trials.Trial]]:
    query = "SELECT number, trials FROM listeners WHERE token = ?"
    for number, planned in db.execute(query, (token,)):
        return number, json.loads(planned)
    raise Unknown("This test does not know you; start again.")


def _answered(db: sqlite3.Connection, number: int) -> int:
    return db.execute("SELECT COUNT(*) FROM answers WHERE listener = ?", (number,)).fetchone()[0]
