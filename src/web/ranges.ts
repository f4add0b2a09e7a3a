import type { FastifyReply, FastifyRequest } from 'fastify';

/** Players seek by range, and Safari plays nothing without it. Any other form of the header may be ignored. */
export function sendRange(request: FastifyRequest, reply: FastifyReply, bytes: Buffer): FastifyReply {
  reply.header('accept-ranges', 'bytes');
  const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '') ?? [];
  if (first === undefined) return reply.send(bytes);
  const [start, end] = [Number(first), Math.min(last ? Number(last) : bytes.length, bytes.length - 1)];
  if (start > end) return reply.code(416).header('content-range', `bytes */${bytes.length}`).send();
  return reply
    .code(206)
    .header('content-range', `bytes ${start}-${end}/${bytes.length}`)
    .send(bytes.subarray(start, end + 1));
}
