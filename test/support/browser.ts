import { existsSync } from 'node:fs';
import { chromium } from 'playwright-core';
import { onCleanup } from './sandbox.ts';

const CHROMIUM = process.env.WEIR_TEST_CHROMIUM ?? '/usr/bin/chromium';

/** Chromium calls home unasked. With no name resolving and no proxy, it reaches only loopback. */
const LOOPBACK_ONLY = [
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  '--no-proxy-server',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-domain-reliability',
  '--no-pings',
];

/** A headless Chromium for one test file. */
export async function startBrowser() {
  if (!existsSync(CHROMIUM))
    throw new Error(`No browser at ${CHROMIUM}. Install Debian's chromium, or set WEIR_TEST_CHROMIUM.`);
  const browser = await chromium.launch({ executablePath: CHROMIUM, args: LOOPBACK_ONLY });
  onCleanup(() => browser.close());

  return {
    /** A page with cookies of its own. `problems` gathers script errors, CSP violations and pop-ups. */
    async newPage(options = {}) {
      const page = await browser.newPage({ viewport: { width: 1360, height: 900 }, ...options });
      page.setDefaultTimeout(20_000);
      const problems = [];
      page.on('pageerror', (error) => problems.push(error.message));
      page.on('console', (message) => {
        // Chromium also logs every refusal and lost connection, which tests cause on purpose.
        const network = /^(Failed to load resource|WebSocket connection)/.test(message.text());
        if (message.type() === 'error' && !network) problems.push(message.text());
      });
      page.on('dialog', (dialog) => {
        problems.push(`A pop-up said: ${dialog.message()}`);
        return dialog.dismiss();
      });
      return Object.assign(page, { problems });
    },
  };
}
