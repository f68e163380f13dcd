# Generated from crds/schema by "make generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: routingrules.weir.dev
spec:
  group: weir.dev
  scope: Namespaced
  names:
    kind: RoutingRule
    listKind: RoutingRuleList
    plural: routingrules
    singular: routingrule
    categories:
      - weir
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Priority
          type: string
          jsonPath: .spec.priority
        - name: Enabled
          type: string
          jsonPath: .spec.enabled
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: Sends matching requests to another provider, model or key.
          type: object
          required:
            - spec
          properties:
            spec:
              description: The desired RoutingRule.
              type: object
              properties:
                scope:
                  description: "Whose requests it sees. Default: all."
                  type: object
                  properties:
                    virtualKey:
                      description: "One VirtualKey: a name in the same namespace, or \"namespace/name\" for a tenant's."
                      type: string
                      maxLength: 317
                      pattern: ^([a-z0-9]([-a-z0-9]*[a-z0-9])?\/)?[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    team:
                      description: Keys of this team.
                      type: string
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                    customer:
                      description: Keys of this customer.
                      type: string
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                  x-kubernetes-validations:
                    - rule: size([has(self.virtualKey), has(self.team), has(self.customer)].filter(given, given)) <= 1
                      message: Give scope only one of virtualKey, team and customer. Test the others in "when".
                priority:
                  default: 0
                  description: The order within a scope, lower first.
                  type: integer
                  minimum: -2147483648
                  maximum: 2147483647
                enabled:
                  default: true
                  description: Set to false to skip the rule.
                  type: boolean
                chain:
                  default: false
                  description: After a match, runs the rules again on the new provider and model.
                  type: boolean
                models:
                  description: The rule matches only these model names, and lists of models show them.
                  minItems: 1
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    maxLength: 512
                    allOf:
                      - pattern: ^[!-~]+$
                      - pattern: ^[^*]*$
                when:
                  description: A CEL condition. Without one, every request matches.
                  type: string
                  maxLength: 4096
                targets:
                  minItems: 1
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      provider:
                        description: "A Provider. Default: the request's."
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      model:
                        description: "A model. Default: the request's."
                        type: string
                        maxLength: 512
                        pattern: ^[!-~]+$
                      key:
                        description: Pins one ProviderKey of that provider.
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      weight:
                        default: 1
                        description: Its share of the matching requests.
                        type: number
                        minimum: 0
                        maximum: 1000000
                    x-kubernetes-validations:
                      - rule: "!has(self.key) || has(self.provider)"
                        message: A pinned key needs its provider. Add provider, or remove key.
                  x-kubernetes-validations:
                    - rule: self.exists(target, target.weight > 0.0)
                      message: Give at least one target a weight above 0.
                  description: Where a matching request goes. One is drawn by weight.
                fallbacks:
                  description: Tried in order when the target fails.
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    properties:
                      provider:
                        description: "A Provider. Default: the request's."
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      model:
                        description: "A model. Default: the request's."
                        type: string
                        maxLength: 512
                        pattern: ^[!-~]+$
                      key:
                        description: Pins one ProviderKey of that provider.
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    x-kubernetes-validations:
                      - rule: "!has(self.key) || has(self.provider)"
                        message: A pinned key needs its provider. Add provider, or remove key.
                      - rule: has(self.provider) || has(self.model)
                        message: Give a fallback a provider, a model or both.
              required:
                - targets
            status:
              description: What the operator last saw.
              type: object
              properties:
                observedGeneration:
                  description: The generation that the operator last compiled.
                  type: integer
                  minimum: -9007199254740991
                  maximum: 9007199254740991
                conditions:
                  description: Ready is true once every serving gateway has loaded this generation.
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        description: Accepted, ResolvedRefs or Ready.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: The cause, as one word.
                      message:
                        type: string
                        description: The cause, and what to do about it.
                      observedGeneration:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: The generation that it describes.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When status last changed.
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
