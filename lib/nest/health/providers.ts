import type { FactoryProvider } from '@nestjs/common';
import { providerOver } from '../injection/tokens.js';
import { DatabaseHealthIndicator } from './database-health-indicator.js';
import { getDatabaseHealthIndicatorToken } from './tokens.js';

export function healthProviders(name: string): FactoryProvider[] {
  const token = getDatabaseHealthIndicatorToken(name);
  return [providerOver(name, token, ({ runtime }) => new DatabaseHealthIndicator(runtime))];
}
