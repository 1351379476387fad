import type { IncomingMessage, OutgoingHttpHeader, ServerResponse } from 'node:http';
import type { ArgumentsHost } from '@nestjs/common';

type Wrapping<Raw> = Raw | { readonly raw: Raw };

/** What Express's response, Fastify's reply and Node's own, which middleware gets, have in common. */
interface Reply {
  statusCode: number;
  readonly sent?: boolean;
  getHeaders(): Record<string, OutgoingHttpHeader | undefined>;
  removeHeader(name: string): unknown;
  setHeader?(name: string, value: OutgoingHttpHeader): unknown;
  header?(name: string, value: OutgoingHttpHeader): unknown;
  send?(body: string): unknown;
}

function announcesBody({ headers, httpVersionMajor, method }: IncomingMessage): boolean {
  const length = headers['content-length'];
  if (length !== undefined) return Number(length) > 0;
  // HTTP/2 needs no header for a body of unknown length.
  if (httpVersionMajor >= 2) return method !== 'GET' && method !== 'HEAD';
  return headers['transfer-encoding'] !== undefined;
}

/** One HTTP request and its reply, on Express or Fastify. */
export class Exchange {
  /** As the handler sees it. */
  readonly request: Record<string, unknown>;
  readonly reply: Reply;
  readonly incoming: IncomingMessage;
  readonly outgoing: ServerResponse;

  constructor(host: ArgumentsHost) {
    const [request, reply] = host.getArgs<[Wrapping<IncomingMessage>, Wrapping<ServerResponse>]>();
    this.request = request as Record<string, unknown>;
    this.reply = reply as Reply;
    this.outgoing = 'raw' in reply ? reply.raw : reply;
    this.incoming = ('raw' in reply && 'raw' in request ? request.raw : request) as IncomingMessage;
  }

  get headersSent(): boolean {
    return this.outgoing.headersSent || this.reply.sent === true;
  }

  get isClientGone(): boolean {
    return this.outgoing.destroyed || this.incoming.socket.destroyed;
  }

  /** Resolves when the body has been read or is cut off. Undefined if no more of it is to come. */
  pendingUpload(): Promise<void> | undefined {
    const { incoming } = this;
    if (incoming.complete || incoming.readableEnded || !announcesBody(incoming)) return undefined;
    return new Promise((resolve) => incoming.once('end', resolve).once('close', resolve));
  }

  setHeader(name: string, value: OutgoingHttpHeader): void {
    if (this.reply.setHeader) this.reply.setHeader(name, value);
    else this.reply.header?.(name, value);
  }

  removeHeader(name: string): void {
    this.reply.removeHeader(name);
    // Fastify keeps a list of its own, beside Node's.
    this.outgoing.removeHeader(name);
  }

  sendJson(status: number, body: object): void {
    const text = JSON.stringify(body);
    this.reply.statusCode = status;
    this.setHeader('Content-Type', 'application/json; charset=utf-8');
    if (this.reply.send) this.reply.send(text);
    else this.outgoing.end(text);
  }
}
