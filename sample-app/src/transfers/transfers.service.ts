import { Injectable } from '@nestjs/common';
import { Transactional } from 'nestjs-steady-mysql';
import { Outbox } from 'nestjs-steady-mysql/outbox';
import { AccountsService } from '../accounts/accounts.service.js';
import type { NewTransfer, Transfer } from './transfers.dto.js';
import { TransfersRepository } from './transfers.repository.js';

@Injectable()
export class TransfersService {
  constructor(
    private readonly transfers: TransfersRepository,
    private readonly accounts: AccountsService,
    private readonly outbox: Outbox<{ receipt: Transfer }>,
  ) {}

  /**
   * After a deadlock or a lost connection this runs again from its first line, which is why the
   * receipt goes into the outbox. With a key seen before, it gives the first result instead.
   */
  @Transactional({ idempotencyKey: (_: NewTransfer, key?: string) => key })
  async send(request: NewTransfer, _idempotencyKey?: string): Promise<Transfer> {
    const { from, to, cents, reference } = request;
    await this.accounts.changeBalance(from, -cents);
    await this.accounts.changeBalance(to, cents);
    const { id } = await this.transfers.create({ from_id: from, to_id: to, cents, reference });

    const transfer = { id, ...request };
    await this.outbox.add('receipt', transfer);
    return transfer;
  }
}
