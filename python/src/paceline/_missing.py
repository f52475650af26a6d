"""Adds advice to the error that a worker raises when it lacks a library."""

import builtins
import re
import sys
from collections.abc import Iterator

#: Well-known libraries that are installed by another name than they are imported by.
_DISTRIBUTIONS = {
    "attr": "attrs",
    "Bio": "biopython",
    "bs4": "beautifulsoup4",
    "cairo": "pycairo",
    "Crypto": "pycryptodome",
    "cv2": "opencv-python-headless",
    "dateutil": "python-dateutil",
    "docx": "python-docx",
    "dotenv": "python-dotenv",
    "faiss": "faiss-cpu",
    "fitz": "pymupdf",
    "git": "gitpython",
    "google.protobuf": "protobuf",
    "grpc": "grpcio",
    "hydra": "hydra-core",
    "jwt": "pyjwt",
    "Levenshtein": "levenshtein",
    "magic": "python-magic",
    "mpl_toolkits": "matplotlib",
    "MySQLdb": "mysqlclient",
    "OpenSSL": "pyopenssl",
    "osgeo": "gdal",
    "PIL": "pillow",
    "pkg_resources": "setuptools",
    "pptx": "python-pptx",
    "psycopg2": "psycopg2-binary",
    "pywt": "pywavelets",
    "serial": "pyserial",
    "skimage": "scikit-image",
    "sklearn": "scikit-learn",
    "umap": "umap-learn",
    "whisper": "openai-whisper",
    "yaml": "pyyaml",
    "zmq": "pyzmq",
}
_ON_THE_WORKER = " on the worker "


def explain(error: BaseException, worker_name: str, requirements: list[str]) -> None:
    """Changes the message of each `ModuleNotFoundError` in the error's chain. Other errors stay as they are.

    Call it only once the function has given the error up, since libraries read such messages.
    """
    for each in _chain(error):
        if not isinstance(each, ModuleNotFoundError) or _ON_THE_WORKER in str(each):
            continue
        advice = _advice(each.name or "", requirements)
        message = f"{str(each).rstrip('. ')}{_ON_THE_WORKER}{worker_name}. {advice}"
        # `str` gives `msg`, and a pickle holds `args`.
        each.msg = message
        each.args = (message,)


def _chain(error: BaseException) -> Iterator[BaseException]:
    """An error, with its causes and the members of its groups."""
    group_type = getattr(builtins, "BaseExceptionGroup", ())
    pending = [error]
    seen = set()
    while pending:
        each = pending.pop()
        if id(each) in seen:
            continue
        seen.add(id(each))
        yield each
        pending += [earlier for earlier in (each.__cause__, each.__context__) if earlier is not None]
        if isinstance(each, group_type):
            pending += each.exceptions


def _advice(module: str, requirements: list[str]) -> str:
    top_level = module.partition(".")[0]
    if not module:
        return (
            'Name the library in requirements=[...], or give requirements="imported" for your own versions.'
        )
    if top_level == "cloudpickle":
        return (
            "The job comes from an older paceline package, which does not send cloudpickle. Upgrade "
            f"paceline where the job is submitted, or install cloudpickle for the worker's {sys.executable}."
        )
    if top_level in sys.stdlib_module_names:
        return (
            f"It is a part of the standard library that {sys.executable} lacks. "
            "Start the worker with a complete Python in --python."
        )

    library = _library_of(module)
    if module != top_level and getattr(sys.modules.get(top_level), "__file__", None):
        return (
            f"It has {top_level}, but maybe another version than yours. For your own versions, give "
            f'requirements="imported"; or choose one with requirements=["{library}==VERSION"].'
        )
    if _canonical(library) in map(_canonical, requirements):
        return (
            f"The job's requirements name {library}, but that gave no such module here. Check the name "
            'and its markers, or give requirements="imported" for the libraries that you have.'
        )
    if requirements:
        fix = f'add "{library}" to the list in requirements=, where "imported" or a path may stand beside it'
    else:
        fix = (
            f'give requirements=["{library}"], or requirements="imported" for your own versions of what the '
            "function imports"
        )
    if_own = "If the module is your own, import it in your script or send it with files=."
    return f"To install it there, {fix}. {if_own}"


def _library_of(module: str) -> str:
    """The name to install it by. For most libraries that is the module's own."""
    parts = module.split(".")
    known = _DISTRIBUTIONS.get(".".join(parts[:2])) or _DISTRIBUTIONS.get(parts[0])
    return known or parts[0].strip("_")


def _canonical(requirement: str) -> str:
    """The name that a requirement starts with, in the one spelling that installers compare."""
    name = re.split(r"[^\w.-]", requirement, maxsplit=1)[0]
    return re.sub(r"[-_.]+", "-", name).lower()
