import { connect, type Socket } from 'node:net';
import { DelayLine } from './delay-line.js';
import { MessageReader, commandOf, errorPacket, type Command, type Message } from './protocol.js';
import type { Exchange, Rule } from './rule.js';

export interface Target {
  port: number;
  host?: string;
}

export interface LinkOwner {
  delayMs(): number;
  record(command: Command): void;
  claimRule(exchange: Exchange): Rule | undefined;
  onClosed(): void;
}

/** One client's connection, and the connection to the server that serves it. */
export class Link {
  readonly #id: number;
  readonly #client: Socket;
  readonly #server: Socket | undefined;
  readonly #owner: LinkOwner;
  readonly #toServer = new DelayLine();
  /** A severed connection passes nothing on, not even a close. */
  #severed: boolean;
  #replies: 'pass' | 'hold' | 'drop' = 'pass';
  /** A rule that waits for the reply to the command it matched. */
  #ambush: { rule: Rule; bytesLeft: number; sequence: number } | undefined;

  /** Without a target, the connection is silent from the start. */
  constructor(id: number, client: Socket, target: Target | undefined, owner: LinkOwner) {
    this.#id = id;
    this.#client = client;
    this.#owner = owner;
    this.#severed = !target;
    this.#server =
      target && connect({ ...target, host: target.host ?? '127.0.0.1', noDelay: true });
    this.#listenToClient();
    if (!this.#server) return;
    this.#listenToServer(this.#server);
    this.#layAmbush(owner.claimRule('greeting'), 0);
  }

  get clientConnected(): boolean {
    return !this.#client.destroyed && !this.#client.readableEnded;
  }

  get severed(): boolean {
    return this.#severed;
  }

  reset(): void {
    this.silence();
    resetSocket(this.#client);
    resetSocket(this.#server);
  }

  silence(): void {
    this.#severed = true;
    this.#toServer.clear();
    this.#liftAmbush();
    this.#client.resume();
    this.#server?.resume();
  }

  #listenToClient(): void {
    const client = this.#client;
    const reader = new MessageReader();
    // A close travels behind the commands that were sent before it.
    const passClose = () => this.#towardsServer(() => this.#server?.end());
    client.on('data', (chunk: Buffer) => {
      for (const message of reader.read(chunk)) this.#onMessage(message);
    });
    client.on('drain', () => this.#resumeReplies());
    client.on('end', passClose);
    client.on('error', () => {});
    client.on('close', () => {
      passClose();
      this.#resumeReplies();
      this.#reportIfClosed();
    });
  }

  #listenToServer(server: Socket): void {
    server.on('data', (chunk: Buffer) => this.#onReply(server, chunk));
    server.on('drain', () => this.#client.resume());
    server.on('error', () => {});
    server.on('close', (hadError) => {
      this.#liftAmbush();
      if (!this.#severed) {
        if (hadError) resetSocket(this.#client);
        else this.#client.resume().end();
      }
      this.#reportIfClosed();
    });
  }

  #onMessage(message: Message): void {
    const command = message.kind === 'command' ? commandOf(this.#id, message.bytes) : undefined;
    if (command) this.#owner.record(command);
    this.#towardsServer(() => {
      if (message.kind === 'raw') return this.#send(message.bytes);
      this.#liftAmbush();
      if (this.#replies === 'drop') this.#replies = 'pass';
      const rule = this.#owner.claimRule(command ?? 'login');
      if (rule?.options.when === 'before') {
        return this.#strike(rule, message.replySequence, message.bytes);
      }
      this.#layAmbush(rule, message.replySequence);
      this.#send(message.bytes);
    });
  }

  #onReply(server: Socket, chunk: Buffer): void {
    if (this.#severed || this.#replies === 'drop') return;
    const ambush = this.#ambush;
    if (ambush && !ambush.rule.released) {
      if (chunk.length > ambush.bytesLeft) {
        this.#ambush = undefined;
        if (ambush.bytesLeft > 0) this.#client.write(chunk.subarray(0, ambush.bytesLeft));
        server.pause().unshift(chunk.subarray(ambush.bytesLeft));
        return this.#strike(ambush.rule, ambush.sequence);
      }
      ambush.bytesLeft -= chunk.length;
    }
    if (this.#client.destroyed) this.reset();
    else if (!this.#client.write(chunk)) server.pause();
  }

  /** Strikes at `command` if there is one, and otherwise at the reply, which is paused. */
  #strike(rule: Rule, replySequence: number, command?: Buffer): void {
    const { fault } = rule.options;
    if (typeof fault === 'object') {
      this.#client.write(errorPacket(fault, replySequence));
      if (!command) this.#setReplies('drop');
    } else if (fault === 'reset') {
      this.reset();
    } else if (fault === 'silence') {
      this.silence();
    } else if (fault === 'hold') {
      rule.onRelease(command ? this.#holdCommand(command) : this.#holdReply());
    } else {
      this.silence();
      resetSocket(this.#client);
      const late = fault === 'reset-client-and-hold' ? command : undefined;
      rule.onRelease(() => {
        // The server may abandon a statement whose client has gone, so close after its reply.
        if (late) this.#server?.once('data', () => this.reset()).write(late);
        else this.reset();
      });
    }
    rule.fire();
  }

  #holdCommand(command: Buffer): () => void {
    this.#toServer.pause();
    return () => {
      if (!this.#severed) this.#send(command);
      this.#toServer.resume();
    };
  }

  #holdReply(): () => void {
    this.#replies = 'hold';
    return () => this.#setReplies('pass');
  }

  #setReplies(treatment: 'pass' | 'drop'): void {
    this.#replies = treatment;
    this.#resumeReplies();
  }

  #resumeReplies(): void {
    if (this.#replies !== 'hold') this.#server?.resume();
  }

  #layAmbush(rule: Rule | undefined, sequence: number): void {
    this.#ambush = rule && { rule, sequence, bytesLeft: rule.options.afterBytes ?? 0 };
  }

  #liftAmbush(): void {
    this.#ambush?.rule.unclaim();
    this.#ambush = undefined;
  }

  #towardsServer(step: () => void): void {
    if (!this.#severed) this.#toServer.push(this.#owner.delayMs(), step);
  }

  #send(bytes: Buffer): void {
    if (this.#server?.writable && !this.#server.write(bytes)) this.#client.pause();
  }

  #reportIfClosed(): void {
    if (!this.#client.destroyed || this.#server?.destroyed === false) return;
    this.#toServer.clear();
    this.#owner.onClosed();
  }
}

export function resetSocket(socket: Socket | undefined): void {
  if (!socket || socket.destroyed) return;
  // Node can reset only a socket that is connected and not yet shut down.
  if (socket.connecting || socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
}
