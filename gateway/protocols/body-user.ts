import type { JsonNode } from '../base/json-node.ts';
import { isObject, type JsonObject } from '../base/json-text.ts';

const given = (value: unknown): string | undefined =>
  typeof value === 'number' ? String(value) : typeof value === 'string' && value.trim() ? value : undefined;

/** Whom a body says the request is for. It marks no field as read, so a translation still reports what it drops. */
export function bodyUser({ value }: JsonNode): string | undefined {
  const { user, safety_identifier: identifier, metadata } = value as JsonObject;
  return given(user) ?? given(identifier) ?? (isObject(metadata) ? given(metadata.user_id) : undefined);
}
