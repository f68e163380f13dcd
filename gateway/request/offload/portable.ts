import type { IncomingHttpHeaders } from 'node:http';
import { CLIENT_GONE, type ErrorDetails, GatewayError, SHUTTING_DOWN } from '../../base/errors.ts';
import type { TranslationNotes } from '../../protocols/notes.ts';
import type { BridgeTarget, Call, Endpoint, Output, Recipient } from '../../protocols/protocol.ts';

/** What goes between the main thread and a worker, as plain data. */

/** A part of a spool. */
export interface Range {
  fd: number;
  start: number;
  length: number;
}

/** Large ones go by way of a spool, so that neither thread has to keep them. */
export type PortableBytes = Uint8Array | Range;

export type PortableBody = string | { type: string; bytes: PortableBytes };

export type PortableCall = Omit<Call, 'body'> & { body: PortableBody; billed?: boolean };

export interface PortableUpload {
  filename: string;
  type: string;
  range: Range;
  longestLine: number;
}

export interface PortableOrigin {
  route: Endpoint['route'];
  headers: IncomingHttpHeaders;
  query: string;
  body: PortableBytes | (readonly [name: string, value: string | PortableUpload])[];
}

export type PortableTarget = Omit<BridgeTarget, 'notes' | 'backend'>;
export type PortableNotes = Pick<TranslationNotes, 'dropped' | 'changed' | 'convertedTo'>;

export interface PortableError {
  message: string;
  stack?: string | undefined;
  refusal?: { status: number; type: string; details: ErrorDetails };
}

export function packError(error: unknown): PortableError {
  if (!(error instanceof GatewayError)) return { message: String(error), stack: (error as Error).stack };
  const { message, status, type, details } = error;
  return { message, refusal: { status, type, details } };
}

export function unpackError({ message, stack, refusal }: PortableError): Error {
  if (!refusal) return Object.assign(new Error(message), { stack });
  // These two are told apart by identity.
  const known = [CLIENT_GONE, SHUTTING_DOWN].find(
    (each) => each.message === message && !refusal.details.upstream,
  );
  return known ?? new GatewayError(refusal.status, refusal.type, message, refusal.details);
}

export function packTarget<T extends Recipient>(target: T): Omit<T, 'notes' | 'backend'> {
  const { name, entry, vendor, quirks } = target.provider;
  const {
    pricing: _pricing,
    belief: _belief,
    ...model
  } = target.model as T['model'] & Record<string, unknown>;
  return { ...target, provider: { name, entry, vendor, quirks }, model, notes: undefined };
}

export const packOutput = ({ usage, uncountedTokens, issued, assumed, storedObject }: Output): Output => ({
  usage,
  uncountedTokens,
  issued,
  assumed,
  storedObject,
});

export const asBuffer = ({ buffer, byteOffset, byteLength }: Uint8Array): Buffer =>
  Buffer.from(buffer, byteOffset, byteLength);
