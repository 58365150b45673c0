"""An editor that talks to `ddlang lsp` through pipes, with no code of the server's own library."""

import json
import queue
import subprocess
import sys
import threading

_SECONDS = 120


class Editor:
    def __init__(self, *flags, encodings=("utf-16",)):
        command = [sys.executable, "-m", "ddlang", "lsp", *flags]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._received, self._count, self._versions = queue.SimpleQueue(), 0, {}
        self.published = []
        threading.Thread(target=self._listen, daemon=True).start()
        capabilities = {
            "general": {"positionEncodings": list(encodings)},
            "textDocument": {"hover": {"contentFormat": ["markdown"]}},
        }
        self.offers = self.ask("initialize", processId=None, capabilities=capabilities)["capabilities"]
        self.tell("initialized")

    def _listen(self):
        """Anything but the protocol on standard output fails the test."""
        stream = self.process.stdout
        while header := stream.readline():
            if not header.startswith(b"Content-Length: "):
                self._received.put({"error": header})
                return
            while stream.readline().strip():
                pass
            self._received.put(json.loads(stream.read(int(header.split()[1]))))
        self._received.put({"error": "the server has ended"})

    def _send(self, **message):
        body = json.dumps({"jsonrpc": "2.0", **message}).encode()
        self.process.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        self.process.stdin.flush()

    def _next(self):
        message = self._received.get(timeout=_SECONDS)
        assert "error" not in message and message.get("method") != "window/showMessage", message
        if message.get("method") == "textDocument/publishDiagnostics":
            self.published.append(message["params"])
        return message

    def tell(self, method, **params):
        self._send(method=method, params=params)

    def ask(self, method, **params):
        self._count += 1
        self._send(id=self._count, method=method, **({"params": params} if params else {}))
        while (message := self._next()).get("id") != self._count:
            pass
        return message["result"]

    def type(self, uri, text):
        version = self._versions[uri] = self._versions.get(uri, 0) + 1
        document = {"uri": uri, "version": version}
        self.published.clear()
        if version == 1:
            self.tell("textDocument/didOpen", textDocument=document | {"languageId": "ddm", "text": text})
        else:
            self.tell("textDocument/didChange", textDocument=document, contentChanges=[{"text": text}])

    def messages(self, uri, until=lambda found: True):
        """The next ones for the latest text that pass the test. A slow check is preceded by a glance."""
        while True:
            while self.published:
                sent = self.published.pop(0)
                is_latest = sent["uri"] == uri and sent.get("version") in (self._versions[uri], None)
                if is_latest and until(sent["diagnostics"]):
                    return sent["diagnostics"]
            self._next()

    def at(self, request, uri, line, character):
        position = {"line": line, "character": character}
        return self.ask(f"textDocument/{request}", textDocument={"uri": uri}, position=position)

    def close(self):
        self.ask("shutdown")
        self._send(method="exit")
        return self.process.wait(_SECONDS)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()
