urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-03-07'
  sdk: google-genai-sdk/3.12.0
  test: test_url_context.py::test_7_a_google_doc_fails_in_a_request_that_completes
  model: gemini-2.5-flash
interactions:
- request:
    method: POST
    uri: https://generativelanguage.googleapis.com/v1/models/gemini-2.5-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://docs.google.com/document/d/1BxiMVs0XRA5nFMdKvBdBZjgmUUqptlbs74OgVE2upms/edit"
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
                    "text": ""
                  }
                ]
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_ERROR",
                    "retrievedUrl": "https://docs.google.com/document/d/1BxiMVs0XRA5nFMdKvBdBZjgmUUqptlbs74OgVE2upms/edit"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 59,
            "candidatesTokenCount": 79,
            "toolUsePromptTokenCount": 219,
            "thoughtsTokenCount": 134,
            "totalTokenCount": 491
          },
          "modelVersion": "gemini-2.5-flash"
        }
version: 1
