import { Injectable, Logger } from '@nestjs/common';
import { Database } from 'nestjs-steady-mysql';
import { OutboxHandler } from 'nestjs-steady-mysql/outbox';
import type { DB } from '../database/schema.js';
import type { Transfer } from './transfers.dto.js';

@Injectable()
export class ReceiptsService {
  private readonly logger = new Logger(ReceiptsService.name);

  constructor(private readonly db: Database<DB>) {}

  /**
   * The row is written exactly once. The log line stands for an e-mail, which no rollback can take
   * back: it goes out at least once.
   */
  @OutboxHandler('receipt')
  async send({ id, from, to, cents }: Transfer): Promise<void> {
    this.logger.log(`Receipt for transfer ${id}: ${cents} cents from account ${from} to ${to}`);
    await this.db.insertInto('receipt').values({ transfer_id: id }).execute();
  }
}
