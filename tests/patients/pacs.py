"""Run Orthanc, send it files, and print its answers to some searches.

    python pacs.py ORTHANC FOLDER SEARCHES FILE...

Orthanc 1.10 cannot be told which address to listen on. So this is run in a network namespace of
its own, which has 127.0.0.1 and nothing else.
"""

import fcntl
import http.client
import json
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

_SET_FLAGS, _UP = 0x8914, 1


def free_port():
    with socket.socket() as probe:
        fcntl.ioctl(probe, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def ask(port, path, body=None):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request("POST" if body else "GET", path, body)
    answer = connection.getresponse()
    text = answer.read()
    assert answer.status == 200, text
    return json.loads(text)


def wait_for(server, port):
    for _ in range(600):
        assert server.poll() is None, "Orthanc has stopped"
        try:
            return ask(port, "/system")
        except ConnectionError:
            time.sleep(0.05)
    raise TimeoutError("Orthanc does not answer")


def patients(port, query):
    search = json.dumps({"Level": "Patient", "Query": query, "Expand": True})
    for patient in ask(port, "/tools/find", search):
        studies = ask(port, f"/patients/{patient['ID']}/studies")
        dates = sorted(study["MainDicomTags"]["StudyDate"] for study in studies)
        yield patient["MainDicomTags"] | {"dates": dates}


def main(orthanc, folder, searches, *files):
    assert [name for _, name in socket.if_nameindex() if has_address(name)] in ([], ["lo"])
    port, config = free_port(), Path(folder, "orthanc.json")
    settings = {
        "HttpPort": port,
        "DicomServerEnabled": False,
        "RemoteAccessAllowed": False,
        "AuthenticationEnabled": False,
        "DefaultEncoding": "Utf8",
        "StorageDirectory": folder,
        "IndexDirectory": folder,
        "TemporaryDirectory": folder,
        "SyncStorageArea": False,
        "Plugins": [],
    }
    config.write_text(json.dumps(settings))
    server = subprocess.Popen([orthanc, config], stdout=sys.stderr)
    try:
        wait_for(server, port)
        for file in files:
            assert ask(port, "/instances", Path(file).read_bytes())["Status"] == "Success"
        print(json.dumps([list(patients(port, query)) for query in json.loads(searches)]))
    finally:
        server.kill()
        server.wait()


def has_address(interface):
    with socket.socket() as probe:
        try:
            return bool(fcntl.ioctl(probe, 0x8915, struct.pack("40s", interface.encode())))
        except OSError:
            return False


if __name__ == "__main__":
    main(*sys.argv[1:])
