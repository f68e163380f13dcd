import { type Logger, pino } from 'pino';

/** For a command that prints its result: warnings go to standard error, as plain lines. */
export const warningLog = (): Logger =>
  pino(
    { level: 'warn' },
    {
      write(line) {
        const { msg, cause } = JSON.parse(line);
        console.error(`warning: ${msg}. ${cause ?? ''}`.trim());
      },
    },
  );
