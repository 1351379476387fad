import type { FactoryProvider } from '@nestjs/common';
import { providerOver, tokenFor } from '../injection/tokens.js';
import { EventLogger } from './event-logger.js';

export function loggingProviders(name: string): FactoryProvider[] {
  const token = tokenFor(EventLogger, name);
  return [providerOver(name, token, ({ runtime }) => new EventLogger(runtime))];
}
