import type {
  Bridge,
  BridgeTarget,
  InferenceRequest,
  KeyAddress,
  MultiStepCall,
} from '../../protocols/protocol.ts';
import type { HubMappings } from '../../providers/huggingface/mappings.ts';
import { throughHub } from '../../providers/huggingface/through-hub.ts';

/** The request as its target takes it. */
export const planOf = (
  request: InferenceRequest,
  target: BridgeTarget,
  key: KeyAddress,
  hubMappings: HubMappings,
): Bridge | MultiStepCall =>
  target.provider.entry.type === 'huggingface'
    ? throughHub(request, target, key, hubMappings)
    : request.bridge(target);
