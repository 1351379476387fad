import { Module } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { DatabaseExceptionFilter, DatabaseModule } from 'nestjs-steady-mysql';
import { QueryCacheModule } from 'nestjs-steady-mysql/cache';
import { OutboxModule } from 'nestjs-steady-mysql/outbox';
import { DatabasePrometheusModule } from 'nestjs-steady-mysql/prometheus';
import { AccountsModule } from './accounts/accounts.module.js';
import { PromptShutdown } from './common/prompt-shutdown.js';
import { databaseOptions, outboxOptions } from './database/options.js';
import { HealthModule } from './health/health.module.js';
import { TransfersModule } from './transfers/transfers.module.js';

@Module({
  imports: [
    DatabaseModule.forRootAsync({ useFactory: databaseOptions }),
    DatabasePrometheusModule.forRoot(),
    QueryCacheModule.forRoot(),
    OutboxModule.forRootAsync({ useFactory: outboxOptions }),
    AccountsModule,
    TransfersModule,
    HealthModule,
  ],
  providers: [{ provide: APP_FILTER, useClass: DatabaseExceptionFilter }, PromptShutdown],
})
export class AppModule {}
