// Node starts all the requests that a client has sent ahead (RFC 9112 §9.3.2) at once, and without a pause.

import type { RequestListener } from 'node:http';
import type { Socket } from 'node:net';

/** Browsers send none ahead. A client must be ready to repeat those that a closed connection left unanswered. */
const MAX_WAITING = 32;

/** Serves each connection's requests one at a time, and lets other clients in between them. */
export function oneAtATime(serve: RequestListener): RequestListener {
  const queues = new WeakMap<Socket, (() => void)[]>();
  return (request, response) => {
    const { socket } = request;
    const queue = queues.get(socket) ?? [];
    queues.set(socket, queue);
    const start = (): void => {
      if (socket.destroyed) return;
      response.once('close', () => {
        queue.shift();
        if (queue[0]) setImmediate(queue[0]);
      });
      serve(request, response);
    };
    if (queue.length > MAX_WAITING) socket.destroy();
    else if (queue.push(start) === 1) start();
  };
}
