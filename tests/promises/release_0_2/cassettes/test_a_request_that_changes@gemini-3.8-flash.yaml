urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-20'
  sdk: google-genai-sdk/3.12.0
  test: test_it.py::test_a_request_that_changes
  model: gemini-3.8-flash
  ignore:
  - trace \w+
interactions:
- request:
    method: POST
    uri: https://gateway.example/v1/models/gemini-3.8-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Today is 2026-12-20. Read https://example.com/a for 5f69739d-d991-4b7f-b6a4-dabf4e36e41f, trace 5df04c10a8cf37b24bf38667c6f266adc89239b6bb83a51fa7d93623cd5e941e"
              }
            ],
            "role": "user"
          }
        ],
        "tools": [
          {
            "urlContext": {}
          }
        ],
        "generationConfig": {}
      }
  response:
    status:
      code: 200
      message: OK
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "candidates": [
            {
              "content": {
                "role": "model",
                "parts": [
                  {
                    "text": "An answer."
                  }
                ]
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://example.com/a"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 10,
            "candidatesTokenCount": 5,
            "totalTokenCount": 1015,
            "toolUsePromptTokenCount": 1000
          }
        }
version: 1
