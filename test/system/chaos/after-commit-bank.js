// The sample bank with afterCommit in the outbox's place. It runs from the built bank's folder.
import { ModuleRef } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { UnitOfWork } from 'nestjs-steady-mysql';
import { Outbox } from 'nestjs-steady-mysql/outbox';
import { AppModule } from './app.module.js';
import { ReceiptsService } from './transfers/receipts.service.js';

const module = await Test.createTestingModule({ imports: [AppModule] })
  .overrideProvider(Outbox)
  .useFactory({
    inject: [UnitOfWork, ModuleRef],
    factory: (uow, providers) => ({
      add: (_topic, transfer) =>
        uow.afterCommit(() => providers.get(ReceiptsService, { strict: false }).send(transfer)),
    }),
  })
  .compile();
const app = module.createNestApplication().enableShutdownHooks();
await app.listen(0, '127.0.0.1');
console.log(`The bank is at ${await app.getUrl()}.`);
