import type { ExecutionContext } from '@nestjs/common';
import { isRecord } from '../../config/fields.js';
import { copyInput, put } from './copy-input.js';
import { Exchange } from './exchange.js';

/** A request as it was before its handler first ran. */
export interface Checkpoint {
  /** Whether a retry would get the same input, and could still answer. */
  readonly canReturn: boolean;
  restore(): void;
}

const INPUTS = ['body', 'query', 'params'];

export function takeCheckpoint(execution: ExecutionContext): Checkpoint {
  const type = execution.getType();
  if (type === 'http') return httpCheckpoint(new Exchange(execution));
  // A message's data, or a resolver's arguments.
  return payloadCheckpoint(execution.getArgByIndex(type === 'rpc' ? 0 : 1));
}

function httpCheckpoint(exchange: Exchange): Checkpoint {
  const { request, reply, incoming } = exchange;
  const inputs = Object.fromEntries(
    // Express parses `query` anew at each use, in a getter that it inherits.
    INPUTS.filter((name) => Object.hasOwn(request, name)).map((name) => [name, request[name]]),
  );
  const original = copyInput({ inputs, headers: { ...reply.getHeaders() } });
  const { statusCode } = reply;
  const wasParsed = incoming.readableEnded;
  return {
    get canReturn() {
      // What an attempt took from the request's stream, such as an upload, cannot be read again.
      const hasLostInput = !wasParsed && incoming.readableDidRead;
      return !hasLostInput && !exchange.headersSent && !exchange.isClientGone;
    },
    restore() {
      const fresh = copyInput(original);
      for (const [name, value] of Object.entries(fresh.inputs)) put(request, name, value);
      // Or a cookie from an attempt that was rolled back would reach the client.
      for (const name of Object.keys(reply.getHeaders())) exchange.removeHeader(name);
      for (const [name, value] of Object.entries(fresh.headers)) exchange.setHeader(name, value!);
      reply.statusCode = statusCode;
    },
  };
}

/** Nest hands each attempt the same object, so it is restored in place. */
function payloadCheckpoint(payload: unknown): Checkpoint {
  const original = copyInput(payload);
  return {
    canReturn: true,
    restore() {
      if (original === payload || Buffer.isBuffer(payload)) return;
      if (!(isRecord(payload) || Array.isArray(payload))) return;
      if (Array.isArray(payload)) payload.length = 0;
      for (const key of Object.keys(payload)) Reflect.deleteProperty(payload, key);
      for (const [key, value] of Object.entries(copyInput(original as object))) {
        put(payload, key, value);
      }
    },
  };
}
