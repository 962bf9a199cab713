"""The transport's own limit: a process that only decodes, republishes and replies."""

import msgpack
import zmq

if __name__ == "__main__":
    context = zmq.Context()
    ingest, publish = context.socket(zmq.ROUTER), context.socket(zmq.PUB)
    for socket in (ingest, publish):
        socket.sndhwm = 100_000
        socket.bind("tcp://127.0.0.1:0")
        print(socket.last_endpoint.decode(), flush=True)
    while True:
        sender, frame = ingest.recv_multipart()
        message = msgpack.unpackb(frame)
        message["batches"] = message["seq"] + 1
        publish.send_multipart([f"chi/{message['link']}/".encode(), msgpack.packb(message)])
        ingest.send_multipart([sender, msgpack.packb({"ok": True, "seq": message["seq"]})])
