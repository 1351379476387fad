import { createRequire } from 'node:module';
import { Controller, Injectable } from '@nestjs/common';
import {
  AbstractGraphQLDriver,
  Args,
  GraphQLModule,
  GraphQLSchemaHost,
  Mutation,
  Query,
  Resolver,
} from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Payload, Transport } from '@nestjs/microservices';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { Database, Transactional } from 'nestjs-steady-mysql';
import { lastValueFrom } from 'rxjs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { freePort } from '../../../tools/server/index.js';
import { DEADLOCK, type Harness, type Schema, startApp } from '../../support/harness.js';

// Vite would load graphql's other build, which refuses a schema made by the one that Nest loads.
const { graphql } = createRequire(import.meta.url)('graphql') as typeof import('graphql');

@Injectable()
class Notes {
  runs = 0;
  constructor(private readonly db: Database<Schema>) {}

  async write(text: string) {
    this.runs++;
    await this.db
      .insertInto('note')
      .values({ text: `${text} 1` })
      .execute();
    await this.db
      .insertInto('note')
      .values({ text: `${text} 2` })
      .execute();
    if (text === 'undone') throw new Error('no');
    return text;
  }
}

/** Two decorators for one method, as written from the top. */
type Order = (hosts: MethodDecorator) => [MethodDecorator, MethodDecorator];
/** `call` goes through the host, and gives what the method returned, if it did. */
type Host = (order: Order) => Promise<Harness & { call: (text: string) => Promise<unknown> }>;

const scheduledJob: Host = async (order) => {
  const [upper, lower] = order(Cron('0 0 1 1 *', { name: 'job', waitForCompletion: true }));
  @Injectable()
  class Job {
    text = '';
    result?: string;
    constructor(private readonly notes: Notes) {}

    @upper
    @lower
    async run() {
      this.result = await this.notes.write(this.text);
    }
  }
  const harness = await startApp(
    {},
    { imports: [ScheduleModule.forRoot()], providers: [Job, Notes] },
  );
  const call = async (text: string) => {
    const job = Object.assign(harness.app.get(Job), { text, result: undefined as unknown });
    await harness.app.get(SchedulerRegistry).getCronJob('job').fireOnTick();
    return job.result;
  };
  return { ...harness, call };
};

const microserviceHandler: Host = async (order) => {
  const [upper, lower] = order(MessagePattern('write'));
  @Controller()
  class Handler {
    constructor(private readonly notes: Notes) {}

    @upper
    @lower
    write(@Payload('text') text: string) {
      return this.notes.write(text);
    }
  }
  const harness = await startApp({}, { controllers: [Handler], providers: [Notes] });
  const options = { host: '127.0.0.1', port: await freePort() };
  const tcp = { transport: Transport.TCP, options } as const;
  const service = harness.app.createNestMicroservice({ ...tcp, logger: false });
  await service.listen();
  const client = ClientProxyFactory.create(tcp);
  onTestFinished(async () => {
    await client.close();
    await service.close();
  });
  const call = (text: string) => lastValueFrom(client.send('write', { text })).catch(() => {});
  return { ...harness, call };
};

/** Nest builds the schema and binds the resolvers. A real driver only adds the HTTP route. */
class NoServerDriver extends AbstractGraphQLDriver {
  async start() {}
  async stop() {}
}

const graphqlResolver: Host = async (order) => {
  const [upper, lower] = order(Mutation(() => String));
  @Resolver()
  class Mutations {
    constructor(private readonly notes: Notes) {}

    @upper
    @lower
    write(@Args('text') text: string) {
      return this.notes.write(text);
    }

    @Query(() => Boolean)
    schemasNeedAQuery() {
      return true;
    }
  }
  const harness = await startApp(
    {},
    {
      imports: [GraphQLModule.forRoot({ driver: NoServerDriver, autoSchemaFile: true })],
      providers: [Mutations, Notes],
    },
  );
  const { schema } = harness.app.get(GraphQLSchemaHost);
  const call = async (text: string) =>
    (await graphql({ schema, source: `mutation { write(text: "${text}") }` })).data?.write;
  return { ...harness, call };
};

describe.each<[string, Order]>([
  ['above', (hosts) => [Transactional(), hosts]],
  ['below', (hosts) => [hosts, Transactional()]],
])("@Transactional %s the host's decorator", (_, order) => {
  it.each([
    ['a scheduled job', scheduledJob],
    ['a microservice handler', microserviceHandler],
    ['a GraphQL resolver', graphqlResolver],
  ])('commits, rolls back and retries %s', async (_, host) => {
    const { app, call, proxy, stored } = await host(order);
    proxy.inject({ match: /'repeated 2'/, when: 'before', fault: DEADLOCK });

    expect([await call('kept'), await call('undone'), await call('repeated')]).toEqual([
      'kept',
      undefined,
      'repeated',
    ]);
    expect(app.get(Notes).runs).toBe(4);
    expect(await stored()).toEqual(['kept 1', 'kept 2', 'repeated 1', 'repeated 2']);
  });
});
