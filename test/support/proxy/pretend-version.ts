import { connect } from 'node:net';
import { Duplex, Transform } from 'node:stream';

/** A stream for `connection.stream`, on which the server's `version_comment` starts with `name`. */
export function pretendVersion({ port }: { port: number }, name: string): Duplex {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  const key = 'version_comment';
  const rewrite = new Transform({
    transform(chunk: Buffer, _, done) {
      const at = chunk.indexOf(key);
      // One byte of length stands between a variable's name and its value.
      if (at >= 0) chunk.write(name, at + key.length + 1);
      done(null, chunk);
    },
  });
  return Duplex.from({ writable: socket, readable: socket.pipe(rewrite) });
}
